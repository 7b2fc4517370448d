"""Random contracts and their true values, for the studies of the errors that `price` reports."""
