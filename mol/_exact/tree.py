"""Heston on a five-branch tree: the explicit scheme for `HestonChain`.

Node (n, j) at time t has the variance v_n and the spot

    s = s0 · exp(j Δx + (ρ/σ)(v_n − v0) + (r − q − ρκθ/σ) t).

It branches to j ± 1, to n ± 1, or stays. Each starting point is the centre of its own lattice.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Option, read_option
from mol._contracts.payoffs import Call, Put
from mol._contracts.quote import Quote
from mol._exact.accrual import plain
from mol._models.chain import HestonChain
from mol._models.heston import Heston
from mol._models.states import read_states
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.jit import compiled
from operators.limits import check_size
from timesteppers.errors import doubt

_DEVIATIONS = 8.0  # the lattice ends where under one path in 1e14 would reach, in any regime
_WORK = 10_000_000  # nodes per call of the kernel, which Ctrl-C cannot interrupt
_SAME = 1e-9  # a distance, in steps or in regimes, that is only rounding


@may_underflow
def tree(
    model: Heston,
    option: Option,
    *,
    dt: float,
    dw: float,
    regimes: tuple[int, int],
    cost_rate: float = 0.0,
    **state: ArrayLike,
) -> Quote:
    """The value, delta and gamma of a call or a put under Heston's model, on a five-branch tree.

    Parameters
    ----------
    model : Heston
        With constant parameters, and no dividends or jumps.
    option : Option
        European, Bermudan or American, with no barrier and no `exercise_from`.
    dt : float
        The step, in years. One is cut short at each exercise date and at the maturity. A step that
        gives a branch a negative probability is refused.
    dw : float
        The spacing of w = 2√v, per √year.
    regimes : (int, int)
        The least and the greatest n, where w is confined to n · `dw`.
    cost_rate : float, optional
        The share of each trade that the holder pays, on a hedge that is rebalanced at every step
        (Boyle and Vorst).
    **state : array_like
        Today's spot `s` and variance `v`. They broadcast. A variance between two regimes is
        interpolated linearly in √v.

    Returns
    -------
    Quote
        It has no error estimate.
    """
    checks.instance("model", model, Heston, "a Heston model")
    option = read_option(option)
    chain = HestonChain(plain(model, option.maturity, "the tree"), dw, regimes)
    dt = checks.positive("dt", dt)
    cost_rate = checks.real("cost_rate", cost_rate, 0, 1)
    if not isinstance(option.payoff, Call | Put) or option.barrier:
        raise ValueError("option must be a call or a put with no barrier: use price for the rest")
    if option.exercise_from:
        raise ValueError("the tree cannot allow for exercise_from: use price")
    steps = math.ceil(min(option.maturity / dt, 1e18))
    check_size(nodes=chain.regimes[1] - chain.regimes[0], steps=steps)
    x = read_states(chain, state)
    roll_back = cache(_lattice(chain, option, dt, cost_rate))
    for reason in chain.doubts(option.maturity, x):
        doubt(reason)

    found = np.zeros((*x["s"].shape, 3))
    for i, v in np.ndenumerate(x["v"]):
        place = 2 * math.sqrt(v) / chain.dw - chain.regimes[0]
        n = math.floor(place + _SAME)
        found[i] = roll_back(float(x["s"][i]), n)
        if place - n > _SAME and n + 1 < chain.variances.size:
            found[i] += (place - n) * (roll_back(float(x["s"][i]), n + 1) - found[i])
    value, delta, gamma = np.moveaxis(found, -1, 0)
    if value.min() < -1e-9 * abs(option.payoff.strike):
        doubt("the costs exceed the option's value: lower cost_rate, or raise dt")
    return Quote(value, delta=delta, gamma=gamma)


def _branches(chain: HestonChain, dt: float, cost_rate: float) -> tuple[float, Array]:
    """Δx, and the rates of moving to (j − 1, j + 1, n − 1, n + 1) from each regime."""
    h, v = chain.heston, chain.variances
    noise, drift = (1 - h.rho**2) * v, (h.rho * h.variance_drift[1] / h.sigma - 0.5) * v
    pace = 1.5 * noise.max()  # Δx²/Δt
    with np.errstate(divide="ignore"):
        staying = (1 - noise / pace) / np.add(*chain.rates)
        largest = min(staying.min(), np.min((noise / drift) ** 2) / pace)
    if dt > largest:
        digit = 10.0 ** (math.floor(math.log10(largest)) - 3)
        raise ValueError(
            f"dt must be at most {largest // digit * digit:.4g} for this model, dw and regimes, "
            f"got {dt:g}: a longer step gives a branch a negative probability"
        )
    dx = math.sqrt(pace * dt)
    if 2 * cost_rate > dx:  # the tree's Leland number is above 1
        raise ValueError(
            f"cost_rate must be at most {dx / 2:.3g} when rebalancing every dt = {dt:g}, got "
            f"{cost_rate:g}: beyond that the costs outweigh the diffusion and the tree is unstable"
        )
    along = [(noise / dx**2 + side * drift / dx) / 2 for side in (-1, 1)]
    return dx, np.column_stack([*along, *chain.rates])


def _times(option: Option, dt: float) -> tuple[Array, Array]:
    """The multiples of `dt` with the contract's dates among them, and where exercise is allowed."""
    dates = np.array([*option.exercise_dates, option.maturity])
    counts = np.arange(1, math.ceil(option.maturity / dt))
    met = np.round(dates / dt)[abs(dates / dt - np.round(dates / dt)) < _SAME]
    times = np.union1d(dt * np.append(0, counts[~np.isin(counts, met)]), dates)
    return times, np.isin(times, dates) | (option.exercise == "american")


def _lattice(
    chain: HestonChain, option: Option, dt: float, cost_rate: float
) -> Callable[[float, int], Array]:
    """The function from a starting spot and regime to (value, delta, gamma)."""
    h, v, payoff = chain.heston, chain.variances, option.payoff
    sign, (strike,) = (1.0 if isinstance(payoff, Call) else -1.0), payoff.kinks
    dx, rates = _branches(chain, dt, cost_rate)
    times, exercise = _times(option, dt)
    # In nodes. A call weighs paths by their spot, which adds their variance to their drift.
    variance = (rates[:, 0] + rates[:, 1]).max() * times
    drift = abs(rates[:, 1] - rates[:, 0]).max() * times + variance * dx
    reach = np.ceil(drift + _DEVIATIONS * np.sqrt(variance)).astype(np.int64) + 6
    centre = int(reach[-1]) + 2
    nodes = v.size * (2 * centre + 1)
    check_size(nodes=nodes)
    factors = np.exp(dx * np.arange(-centre, centre + 1))
    per_gap, terms = 1 / (factors[2:] - factors[:-2]), (h.r, sign, strike, cost_rate)
    trend = (h.r - h.q - h.rho * h.variance_drift[0] / h.sigma) * times

    def roll_back(s: float, n: int) -> Array:
        if s == 0 or option.maturity == 0:  # nothing is uncertain
            t = times[exercise][np.argmax(-h.r * times[exercise])]
            slope = sign if payoff(max(s, 1e-300)) > 0 else 0.0
            return np.array([payoff(s) * math.exp(-h.r * t), slope * math.exp(-h.q * t), 0])
        shift = math.log(s) + h.rho / h.sigma * (v - v[n])
        u = np.maximum(sign * (np.exp(shift + trend[-1])[:, None] * factors - strike), 0)
        spare, hedge, chunk = u.copy(), np.zeros(u.shape), 1 + _WORK // nodes
        for last in range(times.size - 1, 0, -chunk):
            part = slice(max(last - chunk, 0), last + 1)
            schedule = times[part], trend[part], reach[part], exercise[part]
            u, spare = _steps(u, spare, hedge, rates, factors, per_gap, shift, *schedule, *terms)
        near = np.s_[centre - 1 : centre + 2]
        gaps = s * np.diff(factors[near])
        slopes = np.diff(u[n, near]) / gaps
        delta, gamma = slopes @ gaps[::-1], 2 * (slopes[1] - slopes[0])
        return np.array([u[n, centre], delta / gaps.sum(), gamma / gaps.sum()])

    return roll_back


@compiled
def _steps(
    u: Array,
    new: Array,
    hedge: Array,
    rates: Array,
    factors: Array,
    per_gap: Array,
    shift: Array,
    times: Array,
    trend: Array,
    reach: Array,
    exercise: Array,
    r: float,
    sign: float,
    strike: float,
    cost_rate: float,
) -> tuple[Array, Array]:
    """`u` taken from times[-1] back to times[0], and the spare array. Far nodes are left stale."""
    count, centre = u.shape[0], factors.size // 2
    for i in range(times.size - 2, -1, -1):
        dt = times[i + 1] - times[i]
        discount = math.exp(-r * dt)
        # Slices counted from 0 let the inner loops vectorise. These have a spare node at each end.
        a, b = centre - reach[i] - 1, centre + reach[i] + 2
        spots, inner = factors[a:b], b - a - 2
        for n in range(count if cost_rate else 0):
            scale = math.exp(-shift[n] - trend[i + 1])
            wide, per, out = u[n, a - 1 : b + 1], per_gap[a - 1 : b - 1], hedge[n, a:b]
            for j in range(b - a):
                out[j] = (wide[j + 2] - wide[j]) * per[j] * scale
        for n in range(count):
            lower, upper = max(n - 1, 0), min(n + 1, count - 1)
            weight = discount * dt
            left, right = weight * rates[n, 0], weight * rates[n, 1]
            down, up = weight * rates[n, 2], weight * rates[n, 3]
            stay, scale = discount - left - right - down - up, math.exp(shift[n] + trend[i])
            here, below, above, out = u[n, a:b], u[lower, a:b], u[upper, a:b], new[n, a:b]
            for j in range(inner):
                along = left * here[j] + stay * here[j + 1] + right * here[j + 2]
                out[j + 1] = along + down * below[j + 1] + up * above[j + 1]
            here, below, above = hedge[n, a:b], hedge[lower, a:b], hedge[upper, a:b]
            for j in range(inner if cost_rate else 0):
                held = here[j + 1]
                traded = left * abs(here[j] - held) + right * abs(here[j + 2] - held)
                traded += down * abs(below[j + 1] - held) + up * abs(above[j + 1] - held)
                out[j + 1] -= cost_rate * scale * spots[j + 1] * traded
            for j in range(inner if exercise[i] else 0):
                out[j + 1] = max(out[j + 1], sign * (scale * spots[j + 1] - strike), 0.0)
        u, new = new, u
    return u, new
