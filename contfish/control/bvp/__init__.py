"""The boundary-value problem of a canonical path: its mesh in time, its equations and their linear solvers."""
