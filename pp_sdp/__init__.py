"""Storage values and nodal prices for pandapower nets."""
