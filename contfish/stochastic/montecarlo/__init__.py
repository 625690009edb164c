"""Monte Carlo simulation of a controlled diffusion."""
