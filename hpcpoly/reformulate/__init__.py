"""Restatements of a problem that keep its optimum, and make its relaxations easier."""
