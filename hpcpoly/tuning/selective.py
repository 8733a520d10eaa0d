"""When selective relaxations are used, how accurately they are solved, and how fast they grow."""

# They go first from so many variables on, and leave the rest to the route and the trees only up to so many.
LEAST_LEADING, MOST_FOLLOWED = 13, 150
MOST_FIRST_WORK = 900.0  # for the first one
MOST_TERMS = 2_000_000
OVERRUN = 1.5  # a round is not begun if it should take this multiple of what is left
MOST_DOUBT = 0.7  # no round follows one whose doubt is this share of its gap
RAISING_WORK = 90.0  # for all later ones together, with their proofs; or, if that is more,
RAISING_FACTOR = 10.0  # this multiple of the first one's

STEPS, MOST_STEPS, PATIENCE = 35, 120, 8  # a typical solve, the longest, and steps with no better iterate
GAP_SHARE, TOLERANCE_SHARE = 0.01, 0.05  # a solve ends when its doubt is this share of the gap, or of the tolerance
FEASIBLE_MOMENTS = 1e-6  # and its dual residual is below this
ROUGH = 1e-5  # the relative doubt at which it ends if no point is known
RUNAWAY = 1e3  # a bound this many times the objective's size hints that no point is feasible
BUILDING_SECONDS, PROOF_SECONDS = 3e-7, 6e-6  # for each coefficient of the SDP

GROWTH, LEAST_ROOM = 1.5, 0.02  # new cliques may add this multiple to a step's price, or this price
CLIQUE_SECONDS = (2e-11, 3e-8, 1e-5, 1e-4)  # a raised clique's, as a cubic in its rows
THRIFT = 0.5  # cliques are ranked by their stake over this power of their price
LEAST_STAKE = 1e-4  # of the largest, below which none is raised
