"""Canonical paths of an ODE with constraints or a chosen horizon: arcs between junctions whose times are unknown."""
