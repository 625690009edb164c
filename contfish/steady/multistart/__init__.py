"""The parts of the search for all solutions: random guesses, deflation, and following the dynamics."""
