"""Reduced bases, on which paths on a region are solved."""
