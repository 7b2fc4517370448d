"""The formulas: what a scheme is, and the built-in ones."""
