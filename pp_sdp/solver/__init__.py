"""Compile the stage model once, and solve it for many cases: arrays in, arrays out.

Read in this order:

    compile, program   the Pyomo model as matrices, arranged for a solver
    request            what is asked of a stage, and what comes back
    engine             which solver takes a study, and how its cases are batched
    batch, stage       a batch in HiGHS (`simplex`, `reduced`, `bases`) or in PIQP (`quadratic`)
    compiled, kernel   the small stages of a long study in our own simplex method
    duals              duals that take the place of a stage's own
    chain              many stages as one program
"""
