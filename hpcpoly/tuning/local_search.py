"""How hard local search looks, and how much it keeps. Seconds are modelled, and counts are those of level 0."""

# What is kept.

# Tied points that are kept while solving. `max_points` only decides how many more are collected afterwards.
KEPT_POINTS = 128
# While more are collected, this many are kept for each that is wanted.
KEPT_PER_WANTED = 4
# Where at least this many optimisers have turned up, some were probably missed.
MANY_OPTIMISERS = 8
# Worse points, to fall back on if a bound shows the best to be infeasible.
FALLBACK_POINTS = 16
# Descents that ran away, kept as hints for a proof of unboundedness.
RUNAWAYS = 8
# Sign images are taken of this many of the best points.
IMAGED_POINTS = 8
# The coordinates of all the sign images that are judged at once.
IMAGE_COORDINATES = 20_000

# The budget of multistart.

# The highest level of effort.
MOST_EFFORT = 3
# Each level has this many times the budget of the last.
BUDGET_GROWTH = 4
# The budget follows the fourth power of the side of the dense relaxation, and is `USUAL_SECONDS` at this side.
SIDE_AT_USUAL_SECONDS = 1300
# The most for any model but one with very many terms.
USUAL_SECONDS = 1.5
# What a model with very many terms may have for each.
SECONDS_PER_TERM = 1.1e-5
# The least budget grows with the square of the number of variables, between these.
LEAST_SECONDS = (0.02, 0.5)
# Up to this many variables, it is the first of them.
FEW_VARIABLES = 10
# The most at level 0 for a continuous model with penalised constraints. Rounding its relaxation finds points too.
PENALISED_SECONDS = 0.15
# Its waves end after so long at level 0, even if they are fewer than `LEAST_WAVES`.
PENALISED_CUTOFF_SECONDS = 0.3

# Waves of starts.

# The first wave has as many starts as fit in this time.
FIRST_WAVE_SECONDS = 0.01
# The fewest and the most starts in the first wave. Each level doubles them.
FIRST_WAVE_STARTS = (16, 48)
# The lowest points of the scan along a line that join the first wave.
DIPS = 3
# Above this many variables a model is large.
MANY_VARIABLES = 1000
# The fewest starts in the first wave of a large model.
FIRST_WAVE_STARTS_IF_LARGE = 5
# Level 0 ends after this many of them, if a start on a line has beaten them by `CLEAR_LEAD` times their spread.
PROBES, CLEAR_LEAD = 2, 10
# Later waves are sized for the budget to last this many of them.
PLANNED_WAVES = 12
# One wave of random starts, and one of mutations.
LEAST_WAVES = 2
# The most starts in a later wave.
MOST_WAVE_STARTS = 512
# The best distinct ends that are remembered from wave to wave.
POOL = 400
# The best ends, of which mutations are made.
PARENTS = 8
# The best ends, from whose negatives the last descents start.
NEGATED_PARENTS = 2
# Waves may end early once there have been this many independent starts for each basin found,
STARTS_PER_BASIN = 12
# and this many of them have reached the best value.
REPEATS = 8
# Each level multiplies `REPEATS` by the first, or by the second if all variables are discrete.
REPEATS_GROWTH = (4, 2)
# The most patches that crossover tries from one end.
CROSSOVER_PATCHES = 32
# The ends of a wave that crossover mends in turn.
CROSSOVER_MENDED = 4

# One start.

# The share of random starts at radius 1, whatever the coefficients suggest.
UNIT_RADIUS_SHARE = 0.3
# The share in which every variable has a scale of its own.
MIXED_SCALES_SHARE = 0.2
# The share that are uniform in the box, where there is one.
BOX_FILLING_SHARE = 0.75
# An objective with this many terms may be evaluated as matrix products,
DENSE_TERMS = 2000
# if the matrices have no more than this many entries for each term.
DENSE_ENTRIES_PER_TERM = 6
# The most L-BFGS steps of a rough descent.
DESCENT_STEPS = 200
# What one that comes to rest is charged.
TYPICAL_DESCENT_STEPS = 60
# The most for the best end on balls and spheres, if it has not come to rest.
LONG_DESCENT_STEPS = 4000
# The first penalty, over the objective's steepness. Each start takes one of these.
STIFFNESSES = (1e-2, 1e-1, 1e0, 1e1, 1e2, 1e3, 1e4)
# A tabu walk takes about this long,
WALK_SECONDS = 0.02
# but has between these many moves for each discrete variable. A mixed model gets the first.
MOVES_PER_VARIABLE = (2, 30)
# The moves that any walk may have beyond those.
SPARE_MOVES = 20

# Newton solves.

# Starts that are solved from at once, and shared among the ranks.
SOLVES_AT_ONCE = 4
# With matrices, given starts that agree to so many decimals are one, and a solve has at most so many steps.
START_DIGITS, MATRIX_NEWTON_STEPS = 4, 150
# Ends that are not the best, but were cut short, and so are solved from too. Each level doubles them.
DOUBTFUL_ENDS = 2
# The same, among descents from given points.
DOUBTFUL_GIVEN_ENDS = 4
# A large model solves from one in this many of them.
DOUBTFUL_DIVISOR_IF_LARGE = 4
# They are left out if solving from the best ends took this long, and longer than the level's budget.
DOUBTFUL_CUTOFF_SECONDS = 0.1
# Further ends that tie with the best are solved from at this many steps for each second of the budget,
TIED_STEPS_PER_SECOND = 8000
# up to this many steps,
MOST_TIED_STEPS = 800
# and this many more for each end.
STEPS_PER_TIED_END = 4
# Cautious solves from random starts, if nothing else gave a feasible point. Each level doubles them.
CAUTIOUS_STARTS = 3
# A solve that rests within this relative distance of a given start needs no rough descent beside it.
SETTLED_DISTANCE = 0.05
# Points that miss a discrete row by a hair, around which others are judged exactly.
NEAR_MISSES = 8
# The most points that are judged around them.
NEAR_MISS_NEIGHBOURS = 400
# The best point is not at rest if this many solves in a row lower it.
RESTING_SOLVES = 3
# CG and MINRES replace a sparse factor whose columns' squared lengths sum to more than this, about a second's work.
MOST_FACTOR_WORK = 1.5e9
# Up to this many variables, Newton systems are dense.
DENSE_ORDER = 250
# The most steps of one solve, up to `DENSE_ORDER` variables and beyond. Stiff valleys take many.
NEWTON_STEPS = (400, 100)

# A start this near to feasible, and to a local minimum in value, stands in for multistart until it fails.
GOOD_START = 1e-3

# Solves of a lifted problem in the user's variables.
REDUCED_STEP_SECONDS = 0.05  # the dearest step at which they are used
REDUCED_ROUNDS, REDUCED_STEPS = 3, 60  # each round scales the problem anew
REDUCED_BATCHES = 4  # of random starts at effort 0, within the budget
RESCALING_DISTANCE = 0.1  # a round that moves less, in its own scales, is the last
LEAST_SCALE_SHARE, WIDEST_SCALE = 0.02, 1e6  # a variable's scale is at least this share of a range narrower than that
