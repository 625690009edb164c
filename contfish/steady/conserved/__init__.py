"""Conserved totals: the laws that the dynamics obey, and the equations with those totals held."""
