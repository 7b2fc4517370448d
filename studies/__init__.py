"""One script for each result: `python -m studies.<name>` runs one, and `make studies` all."""
