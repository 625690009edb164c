"""The Jacobian of cycles with many unknowns at one time, whose cost is linear in their number."""
