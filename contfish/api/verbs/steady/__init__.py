"""What the verbs that start from steady states share: the start, its range, and the branches through it."""
