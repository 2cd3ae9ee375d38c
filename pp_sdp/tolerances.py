"""Several modules share these tolerances, and each stands with its reason."""

# Shares of a value that floating-point arithmetic may lose.
SHORT_SUM_ROUNDING = 1e-13  # in one plane or one mean: a few hundred times the machine precision
LONG_SUM_ROUNDING = 1e-12  # in a stage's cost, which sums thousands of terms
RECURSION_ROUNDING = 1e-11  # in a future cost, which has been handed back through many stages
SOLVER_ROUNDING = 1e-9  # in a solution, which has passed through the factors of a basis

# HiGHS's defaults, in the solver's units.
PRIMAL_FEASIBILITY = 1e-7
DUAL_FEASIBILITY = 1e-7

# A dual is not unique at a limit or a kink, but it is just beside one. This share of a state's range is far above the
# solver's tolerance, and far below the distance between two kinks.
OFF_A_KINK = 1e-6

SAME_STATE = 1e-7  # of a state's range: a tenth of the above, and still more than the solver's tolerance
CENT_EUR = 0.01  # less money than this is never remarked on; an interior-point solver leaves such traces
