"""Noise: the HJB equation, Monte Carlo and stationary densities."""
