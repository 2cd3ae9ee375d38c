"""Solve a problem whole, with no net and no tables: its policy, its idle twin, and its simulated paths.

Read in this order:

    solve        `solve`, and the steps that it takes
    solution     what it returns
    sizes        the check that a simulation fits in memory
    simulation   one pass along random paths, read by `statistics`, `accounts`, `bills` and `price_check`
    totals       that pass carried on into the long run
    advice       what to warn of, with `budgets` and `price_noise`
    ac/          the operating points of the linear AC model
"""
