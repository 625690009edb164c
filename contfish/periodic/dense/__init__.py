"""The Jacobian of cycles with few unknowns at one time, in dense blocks, and all of their multipliers."""
