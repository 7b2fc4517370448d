"""Compiled loops for banded matrices that act along one axis of an array.

A flat array is read as u[p, i, q]: `i` runs along the axis, and `p` and `q` gather the axes before
and after it. Row i of a matrix has W entries, bands[p, :, i, q], in the columns from `first(i)`
on. That window is centred on i and slides inward at the ends, so one-sided stencils cost no extra
band and elimination causes no fill. A short `p` axis repeats, so that lines can share it.

`window` is any tuple of length W. A tuple's length is part of its type, so loops over it unroll.
"""
