"""Eigenvalues and eigenvectors of J φ = μ M φ, for a real J and a symmetric M that is definite but for empty rows."""

from contfish.linear.eigenvalues.dense import all_eigenvalues
from contfish.linear.eigenvalues.tracker import Tracker, surplus
from contfish.linear.eigenvalues.vectors import eigenvectors

__all__ = ["Tracker", "all_eigenvalues", "eigenvectors", "surplus"]
