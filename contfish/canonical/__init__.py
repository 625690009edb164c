"""A model's canonical system: Pontryagin's conditions and the control laws, derived with sympy."""
