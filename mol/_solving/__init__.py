"""One run: `discretize` makes a Problem, and stepping through it makes a result."""
