"""Factorizations of large sparse matrices, whose ordering is found once for each pattern."""
