"""How trees grow, and how they share the work with the route. Work is in modelled seconds on one core.

Where a pair of numbers is chosen by the mode, the first is for `auto` and the second for `on`.
"""

# Budgets under `auto`: for all trees together, and for a proof of what the route has settled without one.
BRANCHING_WORK, PROVING_WORK = 60.0, 3.0
PROVING_PRICE = 0.7  # the dearest root that is begun for such a proof
TOLERANCE_SHARE = 0.5  # of the gap tolerance: a node is pruned this near to the best value
KEPT_TOLERANCE_SHARE = 0.99  # a tree that has pruned further off, as under a looser tolerance, is planted again
MOST_GIVEN_UP = 50  # nodes that can be neither closed nor split, after which a tree is left
MEMORY_SHARE = 0.2  # of the free memory, for one tree's open nodes
RESTORING_GRACE = 2.0

# Turns with the route.
TREES_HEAD_START, ROUTE_HEAD_START = 1.0, 0.2  # under `on`, and under `auto`
HOPEFUL_SHARE = 10.0  # under `auto`, the route's share for the price of a task at the first order
FIRST_ORDER_FACTOR = 3.0  # and for its other work there, as a multiple of the share below
UNCONSTRAINED_FACTOR = 10.0  # both grow so much with no constraint or bound, where a tree seldom finds a box
CHEAP_WORK = 2.0, 0.5  # elsewhere, up to this work the route's share is 1
ROUTE_SHARES, SHARE_PER_GAP = (0.08, 1.0), 2.0  # beyond it, its share follows the trees' relative gap
HOPEFUL_DOUBLINGS, STAGNANT_SHARE = 16, 0.25  # its least, if a tree seems to need more doublings of its work
PLANNING_SECONDS, PLANNED_SIDE = 2e-7, 5000  # for each entry of the next order's moment matrix, up to this order
LEAST_TURN, TURN_PRICES = 0.5, 1.5  # a task pauses after this work, or so many times its price

# The race between the kinds of node.
ENTRY_WORK = {"tables": 0.0, "linear": 0.05, "semidefinite": 0.2, "moment": 0.5}  # loading and setting up
LIFTING_SECONDS = 2e-5  # for each term
DENSE_TERMS = 4, 40  # nonlinear ones to a variable, from which a quadratic problem is dense, and one of higher degree
SECOND_SHARE, DENSE_LINEAR_SHARE = 0.3, 0.03  # a kind that is second choice; linear nodes where the latter is dense
LEAST_SHARE, MERIT_POWER = 0.02, 2.0  # a share is multiplied by this power of the ratio of two trees' gaps
COURSE_SPACING = 1.2  # a tree's bound is noted each time its work has grown so much

# Rounds.
ROUND_SHARE, ROUND_WORK = 0.1, (0.01, 0.4)  # each rank does this share of its work so far, within these limits
DEALT_NODES = 16  # each rank's best are dealt out again after a round
DIVING_SHARE, DIVING_SHARE_WITHOUT_POINT = 0.2, 0.7  # of the work goes into dives from a node to a leaf
FEASIBLE_STARTS = 3  # local solves from nodes that seem feasible, in a round
SEARCHING_SHARE, SEARCHING_SHARE_WITHOUT_POINT = 0.05, 0.5  # of the trees' work, for local solves from other nodes
DEEPENING_WORK = 3.0, 100.0  # after so much, multistart goes to its next level
PART_BYTES = 1 << 22  # of a part of a certificate, or of the open nodes in a checkpoint

# Any node.
LIFTING_WORK, LIFTED_DEGREE = 400_000, 200  # a problem with more terms and products, or a higher degree, gets no tree
TERM_BYTES = 4000  # nor does one whose terms would take more than the free memory
PROPAGATION_ROUNDS = 10
NODE_SECONDS, PROPAGATION_SECONDS = 5e-5, 1.5e-8  # the second for each coefficient in each round

# Splitting.
WHOLENESS, NEARLY_FEASIBLE = 1e-6, 1e-6  # from a whole number, and from a product, that still seems feasible
ASSUMED_GAP = 0.1  # relative, while no point is known
FIRST_GAIN = 0.5  # the share of the gap that an untried split is taken to close
WHOLE_BLAME = 3.0  # the weight of violated products in the choice among fractional symbols
WIDTH_POWER = 0.5  # a symbol's score falls as this power of its width, against that at the root
LEAST_PRICE = 1e-3  # every column's, against the dearest one's
UNBOUNDED_PREFERENCE, WIDEST_REFERENCE = 100.0, 1e6  # the relative width of an unbounded symbol; the most at the root
SOLUTION_WEIGHT = 0.5  # a split lies this far from the middle towards the solution
NEAR_ZERO = 0.1  # and at 0, if that is within this share of the width
OUTWARD_GROWTH, FARTHEST = 10.0, 1e9  # an unbounded range is split so much further out each time, up to this size
NARROWEST, LEAST_SIZE = 1e-10, 1e-6  # a range is not split once it is so narrow for its size, or for this one

# The formulation of linear nodes.
LINKED_TERMS, SHARED_TERMS = 100, 0.5  # brackets' products are linked up to this size, if this share occurs elsewhere
FURTHER_FACTORS = 500  # envelopes for other factors of monomials; beyond it only powers get them
MULTIPLIED_TERMS = 10_000  # in all products of rows and symbols
GROUP_SYMBOLS = 30  # the most in a quadratic form that gets eigenvector cuts
DENSE_GROUP, GROUP_DENSITY = 4, 0.8  # one that is not convex needs so many symbols, and this share of their products
CONE_SLOTS = 6  # for the tangents of each norm
TANGENTS, CUTS_PER_SYMBOL = 3, 3  # slots for each square, and for each symbol of a group

# Cuts and bound tightening in linear nodes.
TANGENT_VIOLATION, EIGENVALUE_VIOLATION = 1e-8, 1e-7  # the least, in squared widths
TANGENT_REACH = 1e3  # a power's outer tangents stop short of 0 and of infinity, this many times from the other end
NEAREST_TANGENT = 1e-3  # a cut may lie this much nearer to 0 still
EIGENVALUE_SHARE = 0.05  # of the most negative one, for a cut
ROOT_CUTTING, NODE_CUTTING = (20, 0.01), (3, 0.2)  # the most rounds, and the share of the gap that each must close
ROOT_TIGHTENINGS, TIGHTENING_DEPTH = 8, 3  # passes at the root; elsewhere one, at multiples of this depth
TIGHTENING_GAIN, SHRINKING = 0.02, 0.8  # a bound is tried if it may move so far; a pass pays if a width falls to this
TIGHTENING_WORK = 0.2  # a pass may always take this
TIGHTENING_RETURN, TIGHTENING_SHARE = 0.3, 0.1  # it goes on if it gains so much of what splits do, or within this share
FREE_COLUMNS, ELLIPSOID_TERMS = 200, 1000  # the most that are bounded together: by linear programs, and by one row

# Linear programs.
LEAST_SCALE, MOST_SCALE = 1e-6, 1e4  # a column's unit, against its size
CONFINING_REACH = 1e4  # stands in for an infinite bound, in those units
PULL, PULLING_ROUNDS = 1e-7, 4  # the cost that pulls a column towards an infinite bound, and the solves to find which
SIMPLEX_STEPS = 1000  # between two looks at the limits
ROOT_SECONDS = 1e-7  # times the number of coefficients, to the power 1.5
LINEAR_NODE_SECONDS, LOAD_SECONDS = 1.5e-4, (2e-4, 4e-8)  # the last for each coefficient
SIMPLEX_SECONDS = 1.5e-4, 5e-8, 1e-5, 2.1e-9  # for a solve, each coefficient, each step, and each of both

# Moment nodes.
MOMENT_WORK, NODE_PLANNING_WORK = 120.0, 2.0  # the most that a node's relaxation may be predicted to take; its planning
NODE_GROWTH = 30.0  # nor may it take more than this multiple of the root's price
INTERIOR_SHARE = 0.6  # a node is charged this share of the interior-point method's price
PRESOLVE_SECONDS = 0.03, 1.5e-4  # for a node, and for each term
PROVABLE_RESIDUAL = 1e-2  # below it, an iterate that has passed the level is tried for a proof
SHORT_RESIDUAL, SHORT_DOUBT = 1e-2, 0.5  # a solve ends below this, if its own gap is this share of its shortfall
LEAST_DEVIATION = 1e-3  # of a variable's width, in the choice of a split

# Tables.
TABLE_ENTRIES, TABLE_WORK = 1 << 23, 5.0  # the most in one table, and in all
TERM_SECONDS, ENTRY_SECONDS = 2e-5, 3e-9
