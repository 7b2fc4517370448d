"""Runs to a tolerance: plans, their refinement, and the prices that they give."""
