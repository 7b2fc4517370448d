"""The time loop: times, step control, constraints, and the watch for a blow-up."""
