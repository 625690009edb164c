"""Models on an interval, and ODEs as an interval with one node."""
