"""The routes from a problem to its result, and the limits and checkpoints that hang on them."""
