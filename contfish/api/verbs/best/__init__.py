"""The best path of a model, by its kind: checked, compared with the rival's, and stored."""
