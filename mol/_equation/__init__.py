"""The pieces of the discrete equation: its generator, edges, events and cost term."""
