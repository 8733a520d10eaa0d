"""When selective relaxations are used, how accurately they are solved, and how fast they grow."""

# They go first from so many variables on, and leave the rest to the route and the trees only up to so many.
LEAST_LEADING, MOST_FOLLOWED = 13, 150
LEAST_TRAILING = 30  # on a smaller problem they do not follow the route, which has been through order 2
MOST_TERMS = 2_000_000  # a problem with more is not looked at

# Budgets.
MOST_FIRST_WORK = 900.0  # for the first round
RAISING_WORK, RAISING_FACTOR = 80.0, 10.0  # for all later ones together: this work, or this multiple of the first's
OVERRUN = 1.5  # a round is not begun if it should take this multiple of what is left
LEAST_GAIN, MOST_VAIN_ROUNDS = 0.003, 3  # they end after so many in a row that close less than this share of the gap
LEAST_SPENT = 0.03  # the route follows on a large problem too, if they end with less than this share spent
PROOF_SECONDS, PROOF_BYTES = 3e-6, 400.0  # for each coefficient of the SDP, with its building

# One solve.
STEPS, MOST_STEPS, PATIENCE = 28, 120, 8  # a typical one's, the most, and the most with no better iterate
GAP_SHARE, WIDE_GAP = 0.01, 0.05  # it ends when its doubt is this share of the gap, or of this gap if that is less,
FEASIBLE_MOMENTS = 1e-6  # and its dual residual is below this;
TOLERANCE_SHARE, LEAST_DOUBT = 0.05, 0.005  # or when its gap, or its doubt, is this share of the tolerance
ROUGH = 1e-5  # the relative doubt at which it ends if no point is known
SOLVED = 1e-3  # with more relative doubt it has stalled
RUNAWAY = 1e3  # a bound of this many times the objective's size hints that no point is feasible

# Raising cliques.
GROWTH, LEAST_ROOM = 1.5, 0.02  # new ones add this multiple to a step's price, or this price
LEAST_GROWTH = 0.3  # no round is begun that could add less
CLIQUE_SECONDS = (2e-11, 3e-8, 1e-5, 1e-4)  # a clique's share of a step, as a cubic in its rows
THRIFT = 0.5  # they are ranked by their stake over this power of their price
LEAST_STAKE = 1e-4  # of the largest, below which none is raised

# In a tree.
HEAD_START = 30.0  # the work that the trees get before the route, once the rounds have left a gap
NODE_STEP_PRICE = 0.08  # the most for a node's raised cliques
NARROWEST, SPLIT_MARGIN = 1e-6, 0.05  # a range is split down to this share of the root's, and no nearer to its ends
