"""Finds the operating points of the linear AC model, and widens the voltage limits that none can meet."""
