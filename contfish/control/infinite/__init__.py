"""Canonical paths over an infinite horizon: from a first guess, by homotopy and refinement, to a result."""
