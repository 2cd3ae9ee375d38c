"""Extend the paper's method to many storages.

The future cost is a curve of the storages' pooled energy plus a curve of each one's level. The pool is solved first, as
one storage. Sweeps then fit all the curves to the stage problems' duals, for as long as that improves the policy.

Read in this order:

    training    the sweeps, and why they stop
    pooled      the first policy, and a lower bound
    sweep       one backward sweep, and the states at which it solves
    fit         the curves of one stage from its duals
"""
