"""Flows in the plane: nullclines, orbits and the manifolds of saddles."""
