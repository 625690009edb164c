"""The families of cycles: their first cycles, from Hopf points, simulations, forcing and junctions, and their ends."""
