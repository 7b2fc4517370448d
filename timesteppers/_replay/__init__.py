"""A pure step as a list of kernel calls, which one compiled loop repeats."""
