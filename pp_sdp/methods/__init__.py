"""Improve a policy. There are four algorithms, one loop that runs them, and one table that chooses.

Read in this order:

    settings    the two methods that a user can ask for
    task        what is to be trained, and within which limits
    choice      the table of routes
    training    the loop, and its verdict
    stopping    the limits that end any method
    curves/     stochastic dynamic programming for one state, as in the paper; `stateless` is its case of none
    fleet/      fitted curves for many storages
    sddp/       cuts, for any states
    planned     one linear program, for a study without noise
    second_try  cuts after fitted curves, of which the better policy is kept
"""
