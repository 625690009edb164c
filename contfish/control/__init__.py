"""Optimal control: canonical paths, the best one among them, and its checks."""
