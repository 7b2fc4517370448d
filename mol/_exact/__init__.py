"""What a formula or the tree says. They share no numerics with the PDE solvers."""
