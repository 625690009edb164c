"""A model's equations at one place as compiled code: its generator, its cache and its callers."""
