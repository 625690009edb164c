"""Bellman's equation for one or two states, with shocks, and the feedback equilibria of games."""
