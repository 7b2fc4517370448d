"""The eigenvalues of a system, and the step size that they allow."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import ArpackError, eigs

from operators import checks
from operators.arrays import Array
from timesteppers._analysis.amplification import Modes, amplification
from timesteppers._schemes.protocol import Scheme
from timesteppers._schemes.unsplit import ExplicitEuler
from timesteppers._systems.system import LinearSystem, System
from timesteppers.errors import SolverError

_DENSE = 1500  # unknowns; the cost of all the eigenvalues grows with the cube
_EULER = ExplicitEuler()


def spectrum(
    system: System, t: float = 0.0, u: ArrayLike | None = None, *, dense: int = _DENSE
) -> Array:
    """The eigenvalues of ∂F/∂u at (t, u), by increasing real part. A linear system needs no u.

    Dirichlet nodes are not unknowns. With more than `dense` unknowns it gives only the six of
    largest modulus, and the six nearest to zero.
    """
    A = _jacobian(system, t, u)
    values = _outermost(A, dense)
    if values.size < A.shape[0]:
        # Just off zero, which is often an eigenvalue.
        values = np.append(values, _arnoldi(A, sigma=1e-8 * abs(values).max() or 1.0))
    return np.sort_complex(values)


def max_stable_step(
    system: System,
    scheme: Scheme = _EULER,
    t: float = 0.0,
    u: ArrayLike | None = None,
    *,
    dense: int = _DENSE,
) -> float:
    """The step up to which an unsplit `scheme` amplifies no eigenvector; it may be 0 or infinite.

    With more than `dense` unknowns only the eigenvalues of largest modulus count. They decide
    unless convection dominates diffusion.
    """
    values, parts = _outermost(_jacobian(system, t, u), dense), len(system.implicit)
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
    while low and high - low > 1e-9 * low:
        middle = (low + high) / 2
        low, high = (middle, high) if stable(middle) else (low, middle)
    return low


def _splits(scheme: Scheme, parts: int) -> bool:
    """Whether it matters to the scheme how an eigenvalue is shared among the parts."""
    z = -0.7 + 0.4j
    shared = amplification(scheme, *[z / (parts + 1)] * (parts + 1))
    return bool(abs(shared - amplification(scheme, z, *[0] * parts)) > 1e-9)


def _jacobian(system: System, t: float, u: ArrayLike | None) -> sparse.csr_array:
    checks.instance("system", system, System, "a System, such as discretize(...).system")
    if u is not None:
        A = system.jacobian(checks.real("t", t), checks.numbers("u", u))
    elif isinstance(system, LinearSystem | Modes):
        A = system.jacobian(checks.real("t", t))
    else:
        raise ValueError("u must be given for a nonlinear system, which is linearised about it")
    return system.free(sparse.csr_array(A))


def _outermost(A: sparse.csr_array, dense: int) -> Array:
    if A.shape[0] <= max(checks.integer("dense", dense), 40):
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
