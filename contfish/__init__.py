"""Continuation, bifurcation and optimal harvesting, from the model alone."""
