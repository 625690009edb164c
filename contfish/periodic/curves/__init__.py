"""Curves in two parameters of folds of cycles, period doublings and torus points."""
