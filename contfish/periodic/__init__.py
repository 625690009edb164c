"""Periodic orbits, born at Hopf points or driven by a forcing, as Problems for the engine."""
