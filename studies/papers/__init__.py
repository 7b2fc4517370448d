"""Methods from the literature, each written on the public API and checked against its theory."""
