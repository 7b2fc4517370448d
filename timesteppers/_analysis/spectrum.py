"""The eigenvalues of a system, and the step size that they allow."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import ArpackError, eigs

from operators import Boundary, checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_memory
from timesteppers._analysis.amplification import Modes, amplification
from timesteppers._analysis.disturbances import Disturbances
from timesteppers._schemes.protocol import Scheme
from timesteppers._schemes.unsplit import TRBDF2, ExplicitEuler
from timesteppers._systems.system import LinearSystem, System
from timesteppers.errors import SolverError

_DENSE = 1500  # unknowns; the cost of all the eigenvalues grows with the cube
_TRAVEL = 1000  # steps for which a disturbance is followed
_TRANSIENT = 10.0  # its growth, beyond which the eigenvalues are not believed
_EULER = ExplicitEuler()


class Posed(Protocol):
    """A system with its first values, such as a Problem."""

    @property
    def system(self) -> System: ...

    @property
    def u0(self) -> Array: ...


@may_underflow
def spectrum(
    system: System | Posed, t: float = 0.0, u: ArrayLike | None = None, *, dense: int = _DENSE
) -> Array:
    """The eigenvalues of ∂F/∂u at (t, u). Dirichlet nodes are not unknowns.

    Parameters
    ----------
    system : System or Problem
    t : float, optional
        The system's time.
    u : array_like, optional
        A linear system needs none, and a Problem's default is its u0.
    dense : int, optional
        With more unknowns than this, and than 40, it gives only the six eigenvalues of largest
        modulus and the six nearest to zero.

    Returns
    -------
    ndarray of complex
        By increasing real part.
    """
    system, u = _read(system, u)
    A = _jacobian(system, t, u)
    values = _outermost(A, dense)
    if values.size < A.shape[0]:
        # Just off zero, which is often an eigenvalue.
        values = np.append(values, _arnoldi(A, sigma=1e-8 * abs(values).max() or 1.0))
    return np.sort_complex(values)


@may_underflow
def max_stable_step(
    system: System | Posed,
    scheme: Scheme = _EULER,
    t: float = 0.0,
    u: ArrayLike | None = None,
    *,
    dense: int = _DENSE,
) -> float:
    """The step up to which an unsplit scheme is stable.

    It amplifies no eigenvector. Where convection matters, a disturbance can still grow for as long
    as it travels. If one grows tenfold, the step is shortened until none doubles.

    Parameters
    ----------
    system : System or Problem
    scheme : Scheme, optional
        The default is ExplicitEuler(). One that splits the system is refused.
    t, u : optional
        Where the system is linearised, as for `spectrum`.
    dense : int, optional
        With more unknowns than this, and than 40, only the six eigenvalues of largest modulus
        count.

    Returns
    -------
    float
        In the system's time. It may be 0 or infinite.
    """
    system, u = _read(system, u)
    A = _jacobian(system, t, u)
    values, parts = _outermost(A, dense), len(system.implicit)
    if parts and _splits(scheme, parts):
        raise ValueError(
            "scheme splits the system, so the eigenvalues of the whole do not decide its "
            "stability: use von_neumann or min_stable_theta"
        )
    # Growth at the equation's own rate, as under negative interest, is no instability. So every
    # mode is given at least that much decay, for the scheme to use up.
    values = np.minimum(values.real, -max(values.real.max(), 0)) + 1j * values.imag

    def stable(dt: float) -> bool:
        return bool(abs(amplification(scheme, dt * values, *[0] * parts)).max() <= 1 + 1e-11)

    low = 0.0
    for high in (np.geomspace(1e-5, 1e9, 141) / (abs(values).max() or 1.0)).tolist():
        if not stable(high):
            break
        low = high
    else:
        return math.inf
    low = _bisect(stable, low, high, 1e-9) if low else 0.0
    if not low:
        return low
    zero, boundary = sparse.csr_array(A.shape), system.boundary
    disturbances = Disturbances(System.from_matrices(A, [zero] * parts), t, _shaped(A, boundary))

    def peak(dt: float, enough: float, scheme: Scheme = scheme) -> float:
        return disturbances.peak(scheme, dt, _TRAVEL, enough)

    if peak(low, _TRANSIENT) < _TRANSIENT:
        return low
    own = peak(low, math.inf, TRBDF2())  # what the equation itself does
    if peak(low, _TRANSIENT * own) < _TRANSIENT * own:
        return low
    return _bisect(lambda dt: peak(dt, 2 * own) < 2 * own, 0.0, low, 1e-3)


def _bisect(holds: Callable[[float], bool], low: float, high: float, rtol: float) -> float:
    while high - low > rtol * high:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _shaped(A: sparse.csr_array, boundary: Boundary | None) -> Array:
    """Zeros for the unknowns, as a box if they form one, so that a zigzag runs along each axis."""
    if boundary is not None:
        free = np.broadcast_to(1 if boundary.free is None else boundary.free, boundary.grid.shape)
        box = [np.unique(index).size for index in np.nonzero(free)]
        if math.prod(box) == A.shape[0]:
            return np.zeros(box)
    return np.zeros(A.shape[0])


def _read(system: Any, u: ArrayLike | None) -> tuple[System, ArrayLike | None]:
    """A problem stands for its system, which by default is linearised about its u0."""
    if not isinstance(system, System) and hasattr(system, "system") and hasattr(system, "u0"):
        system, u = system.system, system.u0 if u is None else u
    checks.instance("system", system, System, "a System or a Problem")
    return system, u


def _splits(scheme: Scheme, parts: int) -> bool:
    """Whether it matters to the scheme how an eigenvalue is shared among the parts."""
    z = -0.7 + 0.4j
    shared = amplification(scheme, *[z / (parts + 1)] * (parts + 1))
    return bool(abs(shared - amplification(scheme, z, *[0] * parts)) > 1e-9)


def _jacobian(system: System, t: float, u: ArrayLike | None) -> sparse.csr_array:
    if u is not None:
        A = system.jacobian(checks.real("t", t), checks.numbers("u", u))
    elif isinstance(system, LinearSystem | Modes):
        A = system.jacobian(checks.real("t", t))
    else:
        raise ValueError("u must be given for a nonlinear system, which is linearised about it")
    return system.free(sparse.csr_array(A))


def _outermost(A: sparse.csr_array, dense: int) -> Array:
    """All the eigenvalues of a small matrix, or the six largest of another."""
    if A.shape[0] <= max(checks.integer("dense", dense), 40):
        check_memory("dense", A.shape[0] ** 2, "entries of a matrix", 3 * A.dtype.itemsize)
        return np.linalg.eigvals(A.toarray())
    return _arnoldi(A) if A.count_nonzero() else np.zeros(6)


def _arnoldi(A: sparse.csr_array, sigma: float | None = None) -> Array:
    """Six eigenvalues: the largest, or the nearest to `sigma`."""
    first = np.random.default_rng(0).normal(size=A.shape[0])
    try:
        return eigs(
            A, 6, sigma=sigma, v0=first, ncv=40, maxiter=500, tol=1e-4, return_eigenvectors=False
        )
    except ArpackError as error:
        raise SolverError(
            f"the extreme eigenvalues were not found ({error}): raise dense to {A.shape[0]}, or "
            "use a coarser grid"
        ) from None
