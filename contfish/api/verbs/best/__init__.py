"""What the verbs for paths share: their targets, and the request for a model with `next`."""
