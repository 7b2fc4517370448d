"""One script for each result. Run one with `python -m studies.<name>`, or all with `make studies`."""
