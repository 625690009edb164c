"""The public verbs. Each checks its arguments, calls a solver and records the result."""
