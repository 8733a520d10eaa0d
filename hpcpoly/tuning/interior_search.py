"""Local search by the barrier method. Seconds are modelled."""

from typing import NamedTuple

# Where it is used.

# From this many variables on, its solves come before penalised descents.
FEWEST_VARIABLES = 30
# From this many on, they also take the place of Newton steps.
LEADING_VARIABLES = 100
# The most for the terms of the problem times their squared degree.
MOST_DERIVATIVE_WORK = 5e7
# The same, where that exceeds the square of the number of variables.
DENSE_DERIVATIVE_WORK = 5e4
# The most for the sum of the squared lengths of a factor's columns, about 0.1 s of work.
MOST_FACTOR_WORK = 2e8
# The same, where the factor is about as large as a dense one.
DENSE_FACTOR_WORK = 3e6

# Budgets.

# What level 0 may spend once it has a point. Each level has four times as much.
SECONDS = 0.1
# The same for a batch of given starts.
GIVEN_SECONDS = 1.0
# No rough descents follow if this many solves, and half of all, have reached the best value.
AGREEING_SOLVES = 3
# Nor do they where barrier solves lead, if their first waves would take longer than the first of these. The second is
# for a search that has no point. Both grow with the level.
ROUGH_SECONDS = (0.4, 4.0)
# A solve is begun only if this many steps fit in what is left.
TYPICAL_STEPS = 50
# The most steps of one solve.
MOST_STEPS = 400
# Early stages need no accuracy, and end after this many steps.
STAGE_STEPS = 25
# The most solves at level 0. Each level doubles them.
MOST_SOLVES = 6
# Solves that are shared among the ranks, where the budget has room for them.
SOLVES_AT_ONCE = 2

# One solve.


class Looseness(NamedTuple):
    """How a run begins. The first two are relative to the objective's largest term."""

    barrier: float
    softness: float  # the inverse of the penalty
    margin: float  # the start is moved this far inside its bounds


COLD = Looseness(1e-1, 1.0, 1e-2)
# For a given start, and for one whose rows miss by no more than `NEARLY_FEASIBLE` of their terms.
WARM, HOT = Looseness(1e-2, 1e-2, 1e-2), Looseness(1e-5, 1e-5, 1e-4)
NEARLY_FEASIBLE = 1e-5
# For the step that gives a ray its direction.
SLACK = Looseness(1e-6, 1e6, 1e-2)
# Rows are scaled until their largest coefficients lie between these.
ROW_SIZES = (1.0, 1e4)
# A ray is scanned this many octaves to either side of 1.
RAY_OCTAVES = 10
# On it, the terms of a row count for no more than this many times its constant.
MOST_CANCELLATION = 100
# A box that is this many times wider than its nearest point to 0, or than 1, is a safeguard, and has no centre.
LOOSE_BOX = 1e3
# A boxed variable is scaled by at most this many times its least size in the box, or than 1.
LARGEST_SCALE = 4.0
