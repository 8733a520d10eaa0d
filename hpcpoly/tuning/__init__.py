"""Every number that chooses a route or shares out work. None of them can make an answer false.

Work is counted in modelled seconds on one core, whatever the machine, its load or the number of ranks. Tolerances of
proofs, and constants that belong to one algorithm's statement, stay beside their code.
"""
