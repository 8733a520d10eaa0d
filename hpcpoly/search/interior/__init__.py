"""An interior-point method for large sparse problems. docs/internals/local-search.md describes it."""
