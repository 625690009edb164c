"""The direct method: the control problem as a nonlinear program. It needs no target, costate or guess."""
