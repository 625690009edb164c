"""A model's steady states as a Problem for the engine, and the search for them."""
