"""Canonical paths."""
