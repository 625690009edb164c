"""What callers pass to the verbs: arguments, sources and starts."""
