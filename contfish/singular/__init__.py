"""Controls in which the Hamiltonian is linear: they rest on a bound, or are singular."""
