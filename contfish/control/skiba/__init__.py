"""Where the best target changes along a straight line of starts."""
