"""The kernels for a step's own arithmetic."""

from operators.arrays import Array
from operators.jit import compiled


@compiled
def accumulate(weights: tuple[float, ...], stages: tuple[Array, ...], out: Array) -> None:
    """out = Σ weight · stage."""
    for i in range(out.size):
        total = weights[0] * stages[0][i]
        for k in range(1, len(stages)):
            total += weights[k] * stages[k][i]
        out[i] = total


@compiled
def extreme(sign: float, a: Array, b: Array, out: Array) -> None:
    """The larger of a and b, or for the sign −1 the smaller. As in numpy, a NaN wins."""
    for i in range(out.size):
        out[i] = a[i] if sign * a[i] >= sign * b[i] or a[i] != a[i] else b[i]


@compiled
def multiply(a: Array, b: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = a[i] * b[i]
