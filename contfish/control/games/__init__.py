"""Open-loop Nash equilibria: the check by best responses, and the choice among the paths."""
