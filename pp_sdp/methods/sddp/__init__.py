"""Stochastic dual dynamic programming (SDDP), for any number of states.

The future cost at the start of each stage is bounded from below by cuts: planes that touch it. One iteration is a
forward pass, which runs the present policy along a few paths to find trial points, and a backward pass, which solves
each stage's outcomes at those points and adds a cut from the duals. The first stage's cuts give a lower bound on the
cost, and running the policy gives an estimate from above. Training stops when the two are close.

Read in this order:

    method      the loop, and the settings
    trainer     one iteration, and the measurement of the gap
    passes      the forward and the backward pass
    planes      how a few solves give a cut over all outcomes
    stopping    the three rules that end the loop
    cycle       what an infinite horizon adds
"""
