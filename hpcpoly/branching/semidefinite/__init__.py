"""Nodes that are bounded by the compact semidefinite relaxation of order 1, with cuts."""
