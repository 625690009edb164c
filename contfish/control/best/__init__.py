"""The best path over an infinite horizon: the canonical paths to every target, beside the policies of the rival."""
