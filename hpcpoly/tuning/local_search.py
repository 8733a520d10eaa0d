"""How hard local search looks, and how much it keeps."""

# Tied points that are kept while solving. `max_points` only decides how many more are collected afterwards.
KEPT_POINTS = 128
# Where at least this many optimisers have turned up, some were probably missed.
MANY_OPTIMISERS = 8
# The highest level of effort. Each costs about four times the last.
MOST_EFFORT = 3
# Starts on a dense objective go to the ranks in groups of this many. Smaller groups make slower matrix products.
DENSE_GROUP = 32
