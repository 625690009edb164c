"""A model or a stored record, posed as the problem that a solver takes. Verbs and results both build on this."""
