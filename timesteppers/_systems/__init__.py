"""What a scheme sees: a system's parts, their matrices, linear solvers and increments."""
