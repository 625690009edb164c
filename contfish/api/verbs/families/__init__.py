"""What the verb `cycles` does with each kind of start."""
