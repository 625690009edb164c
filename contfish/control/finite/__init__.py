"""Optimal paths over a finite horizon."""
