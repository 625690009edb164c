"""Factorizations and eigenvalues."""
