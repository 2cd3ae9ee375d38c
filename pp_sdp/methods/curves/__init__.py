"""Run stochastic dynamic programming, the paper's Algorithm 2.

`iteration` repeats backward sweeps until the end value settles, and `sweep` is one of them. A stage's cost for each
outcome comes from `levels`, as in the paper, or far more quickly from `cost_curves`.
"""
