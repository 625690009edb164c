"""Curves of folds and of Hopf points of steady states, in two parameters."""
