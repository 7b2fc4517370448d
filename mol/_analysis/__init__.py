"""Many runs: convergence, von Neumann analysis, sweeps, and their tables."""
