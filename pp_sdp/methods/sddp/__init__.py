"""Stochastic dual dynamic programming (SDDP), for any number of states.

The future cost at the start of each stage is bounded from below by cuts, which are planes over the state. One iteration
is a forward pass, which runs the present policy along a few paths to find trial points, and a backward pass, which
solves each stage from those points and adds cuts from the duals. The first stage's cuts give a lower bound on the cost.
The policy's cost is that bound plus the amount by which the cuts underestimate the cost along its paths. Training stops
when that shortfall is small.

Read in this order:

    method          the loop, and the settings
    trainer         one iteration, and the measurement of the gap
    passes          the forward and the backward pass
    outcome_bounds  how a few solves give a cut over all outcomes
    stopping        the three rules that end the loop
    cycle           what an infinite horizon adds
"""
