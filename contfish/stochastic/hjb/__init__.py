"""The Hamilton–Jacobi–Bellman equation, by a monotone scheme on nested grids."""
