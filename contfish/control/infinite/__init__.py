"""Canonical paths over an infinite horizon, and the search for the best."""
