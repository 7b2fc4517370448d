"""Prices from formulas and Fourier integrals. They share no numerics with the PDE solvers."""
