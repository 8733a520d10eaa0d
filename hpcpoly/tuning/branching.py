"""How trees grow. Work and seconds are modelled seconds on one core."""

# Lifting.
LIFTING_WORK = 400_000  # terms and products; a larger problem gets no tree
LIFTED_DEGREE = 200

# Any node.
PROPAGATION_ROUNDS = 10
NODE_SECONDS, PROPAGATION_SECONDS = 5e-5, 1.5e-8  # the second for each coefficient in each round

# The order of nodes.
DIVING_SHARE, DIVING_SHARE_WITHOUT_POINT = 0.2, 0.7  # of the work goes into dives from a node to a leaf
DEALT_NODES = 16  # each rank's best are dealt out again after a round
COLD_FROM = 0.5  # of their memory: from here on the open nodes get no warm starts
PART_BYTES = 1 << 22  # of a part of a certificate, or of the open nodes in a checkpoint

# Splitting.
WHOLENESS, NEARLY_FEASIBLE = 1e-6, 1e-6
ASSUMED_GAP = 0.1
FIRST_GAIN = 0.5
WHOLE_BLAME = 0.0
WIDTH_POWER = 0.5
UNBOUNDED_PREFERENCE = 100.0
WIDEST_REFERENCE = 1e6
SOLUTION_WEIGHT = 0.5
NEAR_ZERO = 0.1
OUTWARD_GROWTH, FARTHEST = 10.0, 1e9
NARROWEST, LEAST_SIZE = 1e-10, 1e-6
LEAST_PRICE = 1e-3

# Linear nodes.
LINKED_TERMS = 100
FURTHER_FACTORS = 500
MULTIPLIED_TERMS = 10_000
GROUP_SYMBOLS, GROUP_DENSITY = 20, 0.8
TANGENTS, CUTS_PER_SYMBOL = 3, 3
TANGENT_VIOLATION, EIGENVALUE_VIOLATION = 1e-8, 1e-7
LEAST_SCALE, MOST_SCALE = 1e-6, 1e4
SIMPLEX_STEPS = 1000
CONFINING_REACH = 1e4
PULL, PULLING_ROUNDS = 1e-7, 4
FREE_COLUMNS = 200
TIGHTENING_GAIN, TIGHTENING_DEPTH, ROOT_TIGHTENINGS = 0.02, 6, 8
ROOT_ROUNDS, NODE_ROUNDS = 30, 3
ROOT_GAIN, ROUND_GAIN = 0.01, 0.2
SHRINKING = 0.7
LINEAR_NODE_SECONDS, ROUND_SECONDS = 1e-4, 1e-4
LOAD_SECONDS = 1e-4, 3e-8
SIMPLEX_SECONDS = 1e-4, 3e-8, 3e-6, 2e-9
SHARED = 0.5
