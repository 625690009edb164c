"""Boundary-value problems in time: meshes, elements, ends, and the solvers of their linearizations."""
