"""Calls at many strikes from one fast Fourier transform, after Carr and Madan.

The damping is α = −½, at which the transform is the covered call's, E[e^{−∫r} min(s_T, K)]. It
exists for every model, and its aliasing is bounded by the bond and the share alone.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Option
from mol._contracts.payoffs import Call
from mol._contracts.quote import Quote
from mol._exact import laws
from mol._exact.accrual import EPS, retained
from mol._exact.contour import NOISE
from mol._exact.exact import exact
from mol._models.base import Model, Point
from mol._models.states import read_states
from mol._models.units import TIME, suspect
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_memory

_MARGIN = 66.0  # log strikes between a strike and its nearest alias, which weighs e^{−33}
_BYTES_PER_STRIKE = 3000  # for its weights of interpolation
_TAIL = 1e-14  # the relative size of the integral that is cut off
_MOST_TERMS = 2**16  # of the FFT, beyond which each strike is integrated alone
_STENCIL = np.arange(-7, 9)  # the FFT's log strikes that are interpolated to each of the user's


@may_underflow
def exact_strip(model: Model, strikes: ArrayLike, maturity: float, **state: float) -> Quote:
    """European calls at many strikes, from one state, by one FFT.

    If the transform decays too slowly for that, as near |rho| = 1, each is priced by `exact`.

    Parameters
    ----------
    model : Model
        As for `exact`.
    strikes : array_like
        In money, with any spacing.
    maturity : float
        In years.
    **state : float
        Today's states.

    Returns
    -------
    Quote
        The values and errors, shaped like `strikes`. It has no Greeks.
    """
    states = read_states(model, state)
    strikes = checks.reals("strikes", strikes, low=0)
    tau = checks.real("maturity", maturity, low=0)
    suspect("maturity", tau, TIME)
    check_memory("strikes", strikes.size, "prices", _BYTES_PER_STRIKE)
    if next(iter(states.values())).ndim:
        raise ValueError(f"{', '.join(states)} must be single numbers: use exact for arrays")
    law = laws.read_law(model, tau)
    x = {name: value.ravel() for name, value in states.items()}
    value, error = np.zeros(strikes.shape), np.zeros(strikes.shape)
    with np.errstate(all="ignore"):
        bond, growth = (rows[0, 0] for rows in laws.bond_and_share(law, x))
        share, cash = retained(model.dividends, tau) * x["s"][0] * growth, strikes * bond
        live = (strikes > 0) & (share > 0)
        found = _covered_calls(law, x, np.log(cash[live] / share), bond, growth)
    if found is None:
        for i, strike in np.ndenumerate(strikes):
            quote = exact(model, Option(Call(strike), tau), method="lewis", costs=None, **state)
            value[i], error[i] = quote.value, quote.error
        return Quote(value, error)

    value[live], error[live] = share * found
    cap = np.minimum(share, cash)
    # A time value within the error is noise, and may be negative.
    lost = cap - value <= np.minimum(error, NOISE * (share + cash))
    return Quote(share - np.where(lost, cap, value), (1 + lost) * error + 4 * EPS * share)


def _covered_calls(law: laws.Law, x: Point, k: Array, bond: float, growth: float) -> Array | None:
    """Their values and errors per unit of share, at k = log(K/forward); None if out of reach."""

    def transform(u: Array) -> tuple[Array, Array]:
        exponent, value, *_ = law.moments(0.5, 1j * u, x)
        exponent = exponent - 1j * u * np.log(growth / bond)
        psi = np.exp(exponent) * value / (np.sqrt(growth * bond) * np.pi * (u**2 + 0.25))
        return psi[0], 16 + law.stiffness + abs(exponent[0])

    du = 2 * np.pi / (_MARGIN + 2 * abs(k).max(initial=0))
    counts = 2 ** np.arange(6, _MOST_TERMS.bit_length())
    sizes = np.exp(law.log_size(0.5, 1j * counts * du, x)[0]) / np.sqrt(growth * bond)
    tails = sizes / (np.pi * counts * du)  # as if |M| fell no further
    if not tails[-1] < _TAIL:
        return None
    last = np.argmax(tails < _TAIL)
    u = du * np.arange(counts[last])
    psi, lost = transform(u)
    psi[0] /= 2

    size = 4 * u.size  # padding makes the log strikes close enough to interpolate between
    dk = 2 * np.pi / (size * du)
    samples = du * np.fft.fft(psi, size).real
    cell = np.floor(k / dk)
    value = np.zeros(k.size)
    for node in _STENCIL:
        others = _STENCIL[node != _STENCIL]
        weight = np.prod(((k / dk - cell)[:, None] - others) / (node - others), axis=1)
        value += weight * samples[(cell.astype(int) + node) % size]

    remainder = np.prod(abs(0.5 - _STENCIL)) / math.factorial(_STENCIL.size)  # Lagrange's
    error = du * abs(psi) @ (remainder * (u * dk) ** _STENCIL.size + EPS * lost)
    error += tails[last] + 2 * math.exp(-_MARGIN / 2)
    return np.exp(k / 2) * np.array([value, np.full(k.size, error)])
