"""The search for all solutions, and its parts: guesses, their screening, deflation, and following the dynamics."""
