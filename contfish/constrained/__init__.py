"""Constraints as rewritings of a model: its steady states and their branches, and its paths on a domain."""
