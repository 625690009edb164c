"""Meshes, bases and compiled kernels: a model becomes a System."""
