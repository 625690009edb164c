"""Best paths in periods, open-loop equilibria, and the starts at which the best target changes."""
