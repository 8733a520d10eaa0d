"""Global polynomial optimisation with proven bounds."""
