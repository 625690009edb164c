"""How a path that has been solved depends on the parameters: its derivatives, and its branch."""
