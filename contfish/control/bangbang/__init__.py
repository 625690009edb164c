"""Paths with linear controls, as the limit of regularized ones."""
