"""The engine: Newton's method, arclength continuation and events, for any System."""
