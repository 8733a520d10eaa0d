"""Branch and cut. docs/internals/branching.md has the method, and tree-certificates.md beside it the proofs."""
