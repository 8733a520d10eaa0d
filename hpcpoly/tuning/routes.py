"""Which relaxations are tried, in what order and for how long; and which method works on each."""

# Choosing relaxations.
CHEAP_WORK = 0.15  # a relaxation that is predicted to take less is not weakened
WORTHWHILE_SAVING = 3.0  # a weaker one must be this many times cheaper than the next
FEW_TERMS, ROWS_PER_TERM = 1000, 10  # term sparsity is looked for below so many terms, or with so many rows to a term
ROWS_PER_SUPPORT_TERM, SUPPORT_SHRINKING = 5, 1.5  # the same for supports, whose blocks must be so many times smaller
ORDERS_TO_CLIMB = 5
MOST_IMPRECISE = 2  # lossless relaxations that leave a gap for want of accuracy, which a higher order seldom mends
FAR_BOUND = 50.0  # a bound this many times further off than the best point's size may be left out
MOST_RECENTRINGS = 2  # after the first relaxation
CANCELLATION, RECENTRING_GAIN = 200.0, 30.0  # recentre where the terms exceed the value so much, and shrink so much
SLACK_POINTS = 8  # of the best, at which a matrix may show that it is slack
CUTOFF_MARGIN, LEAST_CUTOFF_SCALE = 0.1, 0.01  # the cutoff is this share of the best value's size above it
REFORMULATED_VARIABLES, REFORMULATED_TERMS = 40, 5000  # larger problems are neither recentred nor cut off

# Limits on planning: basis monomials times the order, a multiplier's terms, constraints' coefficients, listed entries.
MOST_BASIS, MOST_SPREAD, MOST_EXTRAS, MOST_PAIRS = 1e7, 2e7, 1e10, 4e8
MOST_PAIRS_UNASKED = 5e7  # at an order that nobody asked for
MOST_PAIRS_BESIDE_CLIQUES = 3e6  # pruning a huge dense basis is in vain where cliques will do
MOST_PAIRS_FOR_SQUARES, LARGEST_BLOCK_FOR_SQUARES = 5e6, 300  # beyond these, forced squares are not looked for
MOST_SQUARE_BITS = 2000  # the length of their numbers
IDLE_ELIMINATIONS = 100  # steps beyond the first ones that cancel nothing
NEARLY_CANCELLED = 1e-4  # a square is also split off if it leaves no more than this share of a diagonal entry

# Budgets. The first answer has none.
CLIMBING_WORK = 60.0  # for all higher orders together, with their planning
TIGHTENING_WORK = 900.0  # for a tighter relaxation of the first order
WEAK_SHARE, LEAST_WEAK_WORK = 2.0, 2.0  # a weak relaxation gets this multiple of the next solve's price, or this work
LITTLE_GAIN = 0.1  # it gets no remedy for a stall if that could close no more than this share of the gap
PROOF_SHARE = 2.0  # a relaxation that is solved only for a proof may be priced at this multiple of all work so far
TRIAL_STEPS = 40  # a certificate search is priced at so many, and always gets them
RISK = 2.0  # a certificate search or a weak relaxation may be in vain, so its price is this multiple of its work
OVERLAPPING_RISK = 10.0  # for a certificate search on many overlapping blocks
LOOK_AHEAD = 1.0  # before a dearer task the next order is planned
JUMPING_SHARE = 0.25  # planning or a certificate search that keeps a task waiting may take this share of its price
LARGE_TRIAL_SHARE = 0.75  # on a large block, where the search is often the only way to a proof and takes many steps

# Work without a relaxation.
SMALL_BASIS = 100  # up to this size a relaxation is solved even if interval arithmetic would do
INTERVAL_TERMS, BOUNDED_INTERVAL_TERMS = 200_000, 100_000  # interval arithmetic is not tried on more expanded terms
DEAR_WORK = 20.0  # before a dearer relaxation, a written sum of squares is searched harder for a zero
LAST_LOOK_SETTLED, LAST_LOOK_OPEN, LAST_LOOK_TERMS = 20, 200, 20_000  # variables and terms, for a last search
LAST_LOOK_EFFORT = 2
UNKNOWN_SUPPORT = 0.25  # where no iterate says how far its bound holds, the search for wells starts here
PROOF_PREFERENCE = 1e-4  # a proven bound is reported in place of an estimate that is no better than this

# Choosing a method, by the predicted work of the interior-point method.
TYPICAL_STEPS, OVERLAPPING_STEPS = 40, 1000  # a first-order solve, and one on many overlapping blocks
MANY_BLOCKS = 10
SLOW_STEPS, SLOW_WORK = 400, (1.5, 300.0)  # a slow first-order solve, and limits on its predicted work
SLOW_OVERLAPPING_STEPS, SLOW_OVERLAPPING_WORK = 20_000, 3000.0
INTERIOR_AFTER_STALL, OVERRUN = 300.0, 3.0  # it follows a stall below this, and never goes first above so many limits
INTERIOR_AGAIN = 5.0  # it is run again after rescaling, or tried for a refutation

# Running a method.
WARM_UP_STEPS = 20  # of the boundary point method, before Newton-CG
NEWTON_PATIENCE, BOUNDARY_PATIENCE, PURE_BOUNDARY_PATIENCE = 12, 300, 1500  # steps without progress are a stall
PROGRESS, IMPATIENCE = 0.6, 3  # the residual must fall to this share of its best; so much sooner below the tolerance
MOST_INTERIOR_STEPS, MOST_RESCALINGS = 100, 3
REVIEW_FALL, REVIEW_RESIDUAL = 8.0, 0.03  # below this residual, an iterate is rounded each time it falls so much
TIGHTENING, TIGHTEST = 10.0, 1e-11  # each further round is this much more accurate, down to this residual
PROOF_TIGHTENING, GAP_TIGHTENING = 1e-2, 1e-3  # how far below the tolerance to go for a proof, and to confirm a gap
INTERIOR_FALL, INTERIOR_DOUBT = 5.0, 1e-3  # the fall in doubt before another look; the most at an iterate to go back to
LEAST_ERRSDP, ERRSDP_SLACK = 1e-4, 100.0  # a converged iterate's errsdp is below the first, or so many tolerances
DOUBT_FACTOR, NEAR_MISS = 3.0, 10.0  # the doubts within which it may be exact, and the tolerances that are a near miss
BOUND_SLACK = 1e-5  # with a gap, the bound must come this near to the relaxation's value
REVIEW_SAMPLES, FINAL_SAMPLES, SEPARATOR_SAMPLES, SAMPLED_NUMBERS = 12, 48, 16, 4000  # starts drawn from the moments

# The certificate search. Margins are shares of the Gram matrices' typical eigenvalue.
FIRST_MARGIN, BALANCED_MARGIN, ITERATE_MARGIN, SHARP_MARGIN = 0.05, 0.01, 1e-3, 1e-13
MOST_FACES, MOST_BALANCINGS = 6, 4  # before the solver runs; as many faces again may be tried while it does
LEAST_FACE_STEPS, MOST_FACE_STEPS, MOST_LARGE_FACE_STEPS = 16, 400, 600  # the last on a large block
FACE_SHARE, COUNTLESS_FACE_SHARE = 1 / 8, 1.0  # of the interior-point method's work, where that method would follow
INDEPENDENT_SHARE = 0.9  # of countless minimisers: if so many of those kept are independent, their face is unknown
BALANCING_STEP, IMBALANCE = 12, 8.0  # the bases are balanced at this step and its doublings, if so uneven
NEAR_FACE = 1e-4  # a search that ends so near the cone, or an iterate so accurate, may be a solution
REVIEW_FACE_STEPS, FINAL_FACE_STEPS, SHARP_FACE_STEPS, NEW_FACE_STEPS, REFUTATION_STEPS = 15, 20, 40, 60, 300
CHEAP_STEP = 2e-3  # where a step costs less, the sharp search is tried for a proof as well
# On an unbounded set, interior iterates go on the face from this residual on, at each such fall, with this margin.
EARLY_RESIDUAL, EARLY_FALL, EARLY_MARGIN = 1e-6, 30.0, 1e-5

# Feasible interior points, as proofs on an unbounded set.
FEASIBLE_START = 1e-3  # they are sought from the first iterate whose relative doubt was below this
MOST_INFEASIBLE_STEPS, MOST_FEASIBLE_STEPS = 12, 12
FEASIBLE_CENTRING, FEASIBLE_EDGE = 0.15, 0.9  # a step aims at this share of μ, and goes this far to the cone's edge
