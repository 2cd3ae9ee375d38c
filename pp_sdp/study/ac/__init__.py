"""Find the operating points of the linear AC model, and widen the voltage limits that none can meet."""
