"""Models whose time runs in periods: fixed and periodic points, simulation, best paths and Bellman's equation."""
