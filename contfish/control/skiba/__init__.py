"""Where the best target changes along a straight family of starts."""
