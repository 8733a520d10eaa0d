"""An interior-point method for large sparse problems. docs/local-search.md describes it."""
