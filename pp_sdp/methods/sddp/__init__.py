"""Run stochastic dual dynamic programming (SDDP), for any number of states.

The future cost at the start of each stage is bounded from below by cuts, which are planes over the state. One iteration
is a forward pass, which runs the present policy along a few paths to find trial points, and a backward pass, which
solves each stage from those points and adds cuts from the duals. The first stage's cuts give a lower bound on the cost.
Training stops when the policy's own cost is close to that bound.

Read in this order:

    trainer         one iteration, the stopping rules, and the measurement of the gap
    passes          the forward and the backward pass
    outcome_bounds  how a few solves give a cut over all outcomes
    gap_test        when the gap is measured, and on how many paths
    cycle           what an infinite horizon adds
"""
