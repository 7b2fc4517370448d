"""How far a model's states travel before maturity, judged from its coefficients alone.

The chance that dx = μ dt + √a dW gets from x0 to x within the time T is about exp(−S), where

    S = max over E ≥ 0 of ∫ (√(μ² + 2aE) − μ) / a dx − E T

is Freidlin and Wentzell's action, here called the rarity of x. It is z²/2 at z standard deviations
of a Gaussian, and it also follows mean reversion, heavy tails, and the drift of a state that hardly
diffuses.
"""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mol._models.base import Model, between_jumps
from mol._models.jumps import JumpLaw
from operators.arrays import LARGEST_EXPONENT, Array
from operators.jit import compiled

ONE_SIGMA = 0.5  # the rarity of one standard deviation
_DISTANCES = np.geomspace(0.02, 20, 25)  # that are tried, in units of the local spread
_EXTENSIONS = 6  # of those if they fall short, each by so many more distances
_ENERGIES = 0.02 * 1.6 ** np.arange(24)  # times T: enough values of E to find the maximum
_EXPONENTS = np.geomspace(0.1, 300, 40)  # likewise for the minimum in Chernoff's bound
_MOST_RARITY = 40.0  # a chance of 4e-18, beyond which nothing matters
_CARRIED = 0.1  # of the drift's travel: the spread of a state that hardly diffuses
_STILL = 1e-3  # of a state: its spread if it does not move at all
_SPANS = 12  # times the room to a limit: the distances have then closed in on it
_NEVER, _LEAST_VARIANCE = 1e6, 1e-200  # stand for an infinite rarity and for 0, without overflow
FARTHEST = 60.0  # in log spot; much more, and the fourth power of a spot would overflow


@compiled
def _rarity(distance: Array, drift: Array, variance: Array, T: float) -> Array:
    """S at each distance, given the outward drift and the variance in the cell before it."""
    rarity = np.zeros(distance.size)
    for k in range(-1, _ENERGIES.size):
        E, integral = 0.0 if k < 0 else _ENERGIES[k] / T, 0.0
        for i in range(distance.size):
            mu, a = drift[i], max(variance[i], _LEAST_VARIANCE)
            root = math.sqrt(mu * mu + 2 * a * E)
            momentum = 2 * E / (root + mu) if mu > 0 else (root - mu) / a
            integral += momentum * (distance[i] - (distance[i - 1] if i else 0.0))
            rarity[i] = max(rarity[i], integral - E * T)
    return np.minimum(rarity, _NEVER)


class Reach(NamedTuple):
    """The rarity to each of `places`, which lead away from a starting point."""

    places: Array
    rarity: Array

    def __call__(self, rarity: float) -> float:
        """The farthest place within `rarity`."""
        i = int(np.searchsorted(self.rarity, rarity, side="right"))
        return float(np.interp(rarity, self.rarity[i - 1 : i + 1], self.places[i - 1 : i + 1]))

    def past(self, rarity: float) -> float:
        """Likewise, but never short. With little noise the rarity leaps where the drift's own path
        ends, which may be anywhere between two places."""
        i = int(np.searchsorted(self.rarity, rarity, side="right"))
        leaps = i < self.rarity.size and self.rarity[i] - self.rarity[i - 1] > _MOST_RARITY
        return float(self.places[i]) if leaps else self(rarity)


class Motion:
    """The motion of one state, with the others held at the most adverse of the given values.

    A spot that lives on (0, ∞) is followed in its logarithm.
    """

    def __init__(self, model: Model, times: Array, axis: int, others: Mapping[str, Array]) -> None:
        """The coefficients are averaged over the intervals between `times`, from 0 to maturity."""
        self.model, self.T, self.axis = model, float(times[-1]), axis
        pieces: dict[Any, tuple[int, float]] = {}  # times with equal coefficients count as one
        order = []
        for t in ((times[:-1] + times[1:]) / 2).tolist():
            key = model.piece(t)
            order.append(pieces.setdefault(t if key is None else key, (len(pieces), t))[0])
        self._times = [t for _, t in pieces.values()]
        self._order, self._steps = order, np.diff(times)
        self._weights = np.bincount(order, self._steps / self.T)
        self.state = state = model.coordinates[axis]
        spot = axis < model.assets
        self.logarithmic = spot and state.lower == 0 and not model.log_spot
        self.proportional = spot and (self.logarithmic or model.log_spot)
        names = [name for name in others if name != state.name]
        mesh = np.meshgrid(*(others[name] for name in names))
        self.others = {name: x.reshape(1, -1) for name, x in zip(names, mesh, strict=True)}

    def coefficients(self, y: Array) -> tuple[Array, Array]:
        """Drift and variance: a row for each y, and a column for each setting of the others."""
        each = self.in_turn(y)
        return self._mean([mu for mu, _ in each]), self._mean([a for _, a in each])

    def in_turn(self, y: Array) -> list[tuple[Array, Array]]:
        """Likewise in each interval of time, and not on average."""
        return [self._coefficients(y, t) for t in self._times]

    def _mean(self, pieces: list[Array]) -> Array:
        first, *others = (weight * x for weight, x in zip(self._weights, pieces, strict=True))
        return sum(others, first)

    def detour(self, y: float) -> float:
        """How far a drift that turns in time takes the state from `y` beyond its start and end."""
        if len(self._times) == 1:
            return 0.0
        drifts = np.broadcast_arrays(
            *(self._coefficients(np.array([y]), t)[0][0] for t in self._times)
        )
        path = np.cumsum(np.array(drifts)[self._order] * self._steps[:, None], axis=0)
        return float(np.max(path.max(0, initial=0) - path.min(0, initial=0) - abs(path[-1])))

    def _coefficients(self, y: Array, t: float) -> tuple[Array, Array]:
        x = (np.exp(y) if self.logarithmic else y)[:, None]
        mu, a, _ = between_jumps(self.model, {**self.others, self.state.name: x}, t)
        zero = np.zeros(x.shape)
        drift, variance = zero + mu[self.axis], zero + a[self.axis][self.axis]
        if self.logarithmic:
            drift, variance = drift / x, variance / x**2
        elif self.proportional:
            drift = drift + variance / 2
        switching = self.model.switching
        if not self.axis and switching is not None and switching.log_shift is not None:
            regimes = self.model.coordinates[-1]
            jump = switching.log_shift - switching.log_shift[:, None]
            mean, square = (
                np.interp(
                    self.others[regimes.name], regimes.nodes or (), (switching.generator * j).sum(1)
                )
                for j in (np.expm1(jump), jump**2)
            )
            drift, variance = drift + mean, variance + square
        return drift, variance

    def reach(self, start: float, sign: int) -> Reach:
        """Upward or downward from `start`, as far as matters, or to the state's limit."""
        limit = self.state.upper if sign > 0 else self.state.lower
        if self.logarithmic:
            limit = math.log(limit) if limit else -math.inf
        room = min(abs(limit - start), FARTHEST if self.proportional else math.inf)
        if room == 0:
            return Reach(np.array([start]), np.zeros(1))
        drift, variance = self.coefficients(np.array([start]))
        spread = math.sqrt(variance.max() * self.T) + _CARRIED * abs(drift).max() * self.T
        trials = (spread or _STILL * (abs(start) or 1)) * _DISTANCES
        for _ in range(_EXTENSIONS):
            # Distances close in on a limit geometrically: coefficients may vanish there.
            distance = trials if math.isinf(room) else -room * np.expm1(-trials / room)
            middle = distance - np.diff(distance, prepend=0) / 2
            rarity = _rarity(distance, *self._outward(start + sign * middle, sign), self.T)
            if rarity[-1] > _MOST_RARITY or trials[-1] > _SPANS * room:
                break
            trials = np.append(trials, trials[-1] * _DISTANCES[1 : _EXTENSIONS + 1] / _DISTANCES[0])
        return Reach(start + sign * np.append(0, distance), np.append(0, rarity))

    def _outward(self, y: Array, sign: int) -> tuple[Array, Array]:
        """The most adverse drift and variance at each y."""
        each = self.in_turn(y)
        drifts = [sign * mu for mu, _ in each]
        variance = self._mean([a for _, a in each])
        if self.axis >= self.model.assets:  # a state that reverts follows the drift of the day
            drift = reduce(np.maximum, drifts)
        else:  # prices weigh a spot's paths both by probability and by probability times spot
            drift = self._mean(drifts) + (variance / 2 if self.proportional else 0)
        return drift.max(axis=1), variance.max(axis=1)


def with_jumps(distance: float, rarity: float, law: JumpLaw | None, T: float, sign: int) -> float:
    """How far the log spot goes with jumps, if it goes `distance` without: Chernoff's bound, for
    the sum of the jumps and a Gaussian that reaches as far as the diffusion does."""
    if not law:
        return distance
    (y, chance), z = law.quadrature, _EXPONENTS
    growth = np.expm1(np.minimum(np.outer(z, sign * y), LARGEST_EXPONENT)) @ chance
    bound = (rarity + law.intensity * T * growth) / z + (distance / 2) ** 2 / rarity * z
    return max(distance, float(bound.min()))
