"""Exponentials of many small matrices, whose diagonal entries differ hugely in size."""

import math

import numpy as np

from operators.arrays import Array


def expm(matrices: Array) -> Array:
    """By scaling and squaring, along the last two axes.

    Scaling for the fastest decay would round a slow one's diagonal entry to 1, so each diagonal
    entry is carried as its distance from 1 for as long as that is small.
    """
    eye = np.eye(matrices.shape[-1])
    squarings = max(math.frexp(abs(matrices).sum(axis=-1).max())[1] + 5, 0)
    scaled = excess = matrices * 0.5**squarings
    for n in range(8, 1, -1):  # Taylor's series for expm − I
        excess = scaled + scaled @ excess / n
    off, gap = excess * (1 - eye), excess.diagonal(0, -2, -1)
    diagonal = 1 + gap
    for _ in range(squarings):
        square = off @ off
        returns = square.diagonal(0, -2, -1)
        off = square * (1 - eye) + off * (diagonal[..., None] + diagonal[..., None, :])
        gap = gap * (1 + diagonal) + returns
        diagonal = np.where(abs(gap) < 0.5, 1 + gap, diagonal**2 + returns)
        gap = np.where(abs(gap) < 0.5, gap, diagonal - 1)
    return off + diagonal[..., None] * eye
