"""What a scheme does: its order, its amplification, and the spectrum that it meets."""
