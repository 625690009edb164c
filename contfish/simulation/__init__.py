"""The response of a model to a given policy."""
