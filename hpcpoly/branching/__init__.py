"""Branch and cut. docs/branching.md describes the method, and docs/tree-certificates.md its proofs."""
