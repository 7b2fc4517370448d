"""Nonlinear terms in jax, and the iterations that solve with them."""
