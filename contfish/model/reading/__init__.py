"""Turn a model's tables into a specification, and refuse what would break its guarantees."""
