"""How the states move: a model's coefficients, and nothing of grids or contracts."""
