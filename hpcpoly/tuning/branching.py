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
