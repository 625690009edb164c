"""Branches in one parameter: their events, the branches that leave them, and whole diagrams."""
