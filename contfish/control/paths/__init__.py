"""A canonical path as a boundary-value problem: its System, its meshes and its solution."""
