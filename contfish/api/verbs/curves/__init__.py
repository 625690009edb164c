"""The points from which the verb `curve` starts."""
