"""How semidefinite nodes are bounded. n is the order of a node's matrix. Seconds are modelled seconds on one core."""

# What is taken on.
MOST_VARIABLES = 250  # at most 255, as a place in the matrix has 16 bits
LARGEST_BOUND = 1e12  # a node with a larger one is given up
LEAST_RADIUS = 1e-5  # of a real variable's range, against its centre
LEAST_WIDTH = 1e-9  # of a range that is split

# The boundary point method.
OVER_RELAXATION = 1.6
PASSES, PASSES_WITH_FACTS = 2, 5  # of Hildreth's method in a step
PERIOD = 10  # steps from one eigendecomposition to the next, at most
REACH = 4.0  # the next one is also due once the steps' errors add up to this
ROUGH = 1e-4  # single precision serves while a step's error is above n times this
FIRST_PENALTY = 1.0  # times |C|/n
BALANCE, CLOSING_BALANCE = 0.35, 0.2  # the penalty against |S|/|X|, before and after the dual value passes the target
PENALTY_CHANGE = 1.5  # the largest factor in a round
WEIGHT_POWER = 0.33  # a variable's weight tends to this power of Sᵢᵢ/Xᵢᵢ
SLACK_FLOOR, MOMENT_FLOOR = 0.05, 0.01  # are added to those, the first against the mean of the Sᵢᵢ
WEIGHT_CHANGE = 0.3  # it goes this share of the way in a round

# Rounds. Late ones are long, as their mean then evens out the spirals of the last digits.
STEPS, SHORT_ROUNDS = 16, 7  # so many steps in each of a node's first rounds
GROWTH, MOST_STEPS, LONGEST_ROUND = 1.2, 300, 0.04  # then more by this factor, up to these steps and seconds
PAUSE_GAIN = 0.7  # a root that pauses proves its bound if that has come this share of the way to the dual value

# Cuts.
VIOLATION, VIOLATION_BY_ERROR = 0.02, 0.1  # a new clique's least: the first, or the second times a step's error
FACT_VIOLATION = 0.01  # a new fact by this share of that
NEW_CLIQUES = 10  # times n, in a round
NEW_FACTS, NEW_FACTS_BY_ROW = 5, 1  # times n, and times the number of constraints
SEEDS = 16  # times n: searches for a larger clique in a round
HEPTAGON_SHARE = 0.4  # of those look for seven members, and the others for five
PENTAGON_WEIGHT, HEPTAGON_WEIGHT = 0.7, 0.6  # of their violations, against a triangle's

# When a node is split.
LEAST_ROUNDS, LEAST_ROUNDS_WITH_FACTS, LEAST_ROOT_ROUNDS, MOST_ROUNDS = 3, 5, 10, 200
PATIENCE, ROOT_PATIENCE = 4, 15  # when the dual value would miss the target after so many more rounds like the last,
DOUBT = 0.2  # even with this share of its distance from the bound added
STALL, STALL_ROUNDS = 0.7, 16  # or when this share of the gap is left after so many rounds, or a third of all
PROOF_TRIES = 3  # or when rounding errors have spoilt so many proofs
SPLIT_REACH = 0.6  # the split is at the mean, but within this share of the radius from the centre

# Points.
ROUNDINGS, ROUNDING_PERIOD = 8, 8  # so many at once: in each round of the root, and elsewhere once in so many rounds
SWEEPS = 50  # over the coordinates, at most
EXCHANGE_OPERATIONS = 300_000  # after so many on one point, moves of two variables are no longer tried
FEASIBLE = 1e-9  # a violation that is let pass, against the row's largest coefficient
GAP = 5e-7  # the relative distance below a new point's value at which the level is expected
SOLVED_DEPTH = 3  # a node's mean is offered for a local solve with the chance this/(this + depth)

# Work: seconds for each of the sizes named.
ROOT_SECONDS = 0.02, 5e-5, 1e-4  # 1, n², coefficients of the constraints
CALL_SECONDS = 4e-4, 1.6e-7  # 1, columns
PROOF_SECONDS = 2.5e-4, 8.7e-8, 2e-8  # 1, n², entries of the cuts
ROUND_SECONDS = 2.1e-4, 4.2e-8, 4.6e-9  # 1, n², entries of the cuts
STEP_SECONDS = 5e-6, 2.9e-9, 7.7e-11, 1.3e-9, 2.1e-9  # 1, n², n²·rank, then entries and cuts in each pass
SINGLE_SECONDS, DOUBLE_SECONDS = (3e-5, 5.8e-8), (2.1e-5, 8.8e-8)  # 1 and n², for an eigendecomposition of these orders
CUT_SECONDS = 9.5e-5, 1.3e-8  # 1, entries of the cuts
FACT_SECONDS = 2.3e-4, 1.9e-8, 2.7e-8  # 1, entries that are searched, entries that are multiplied out
CLIQUE_SECONDS = 2.1e-10, 7.9e-7  # n³, seeds
ROUNDING_SECONDS = 1.7e-4, 1e-9  # 1, operations
