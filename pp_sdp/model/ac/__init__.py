"""Model the AC network of the formulation "linear_ac".

Read in this order:

    flow             the exact power flow, and its linear model
    operating_point  the power flow of each step about which the model is linear
    limits           the limits on voltages, angles and currents, which the solver adds as they bind
    loss_squares     the second-order change of the losses
    data             all of those for one study
    grid             the component: its variables, and what changes by step
    reactive         the component for the units' reactive power
    results          what is read back

`model/formulations/linear_ac.py` has the equations, and `study/ac/` finds the operating points.
"""
