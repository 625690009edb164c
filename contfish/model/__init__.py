"""Parse and check models, and derive Pontryagin's conditions. Symbols only."""
