"""Pontryagin's conditions, derived with sympy. Import it late: a run with a cached kernel needs none of it."""
