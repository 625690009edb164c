"""Checks of a path that could fail."""
