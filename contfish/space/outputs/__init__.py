"""What is reported of solutions: values, extremes, profiles and what each player earns."""
