"""The best path: the canonical paths to the horizon or to every target, set against the policies of the rival."""
