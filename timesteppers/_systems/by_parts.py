"""The unsplit solve y − c F(t, y) = b of a system that states only its parts."""

from contextlib import suppress
from typing import TYPE_CHECKING

from operators.arrays import Array, Map
from timesteppers._systems.fixed_point import fixed_point
from timesteppers._systems.inverses import FEW, MANY, invert
from timesteppers._systems.matrices import Matrix
from timesteppers.errors import SolverError

if TYPE_CHECKING:
    from timesteppers._systems.system import System


def solve_by_parts(F: "System", t: float, c: float, b: Array, known: dict[complex, Map]) -> Array:
    """Iterate on the parts' own solves, or if that is slow, on the Jacobian's inverse.

    The latest such inverse is left in `known`, by its c.
    """

    def douglas(y: Array) -> Array:
        first, others = F.implicit[:1], F.implicit[1:]
        z = b + c * sum((part(t, y) for part in others), F.explicit(t, y))
        z = first[0].solve(t, c, z) if first else z
        for part in others:
            z = part.solve(t, c, z - c * part(t, y))
        return z

    def newton(y: Array) -> Array:
        return y + known[c](b + c * F(t, y) - y).reshape(b.shape)

    if (y := fixed_point(newton if c in known else douglas, b, FEW)) is not None:
        return y
    with suppress(NotImplementedError):  # there may be no Jacobian
        guess = b
        for _ in range(FEW):
            known.clear()
            known[c] = invert(Matrix(F.jacobian(t, guess)), c)
            if (y := fixed_point(newton, guess, FEW)) is not None:
                return y
            guess = newton(guess)
    if (y := fixed_point(douglas, b, MANY)) is not None:
        return y
    raise SolverError(
        "an unsplit solve did not converge: take more steps or an ADI scheme, or give the system "
        "a solve(t, c, b) or its parts a jacobian(t, u)"
    )
