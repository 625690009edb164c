"""Curves of bifurcations in two parameters, whatever the kind of their solutions."""
