"""Jumps of the spot: at the rate `intensity` it is multiplied by exp(Y), for a random Y."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mol._models.parameters import NON_NEGATIVE, REAL, Range
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_memory

_GAUSS = np.polynomial.legendre.leggauss(8)
_PANELS, _MOST_PANELS = 32, 1024  # between two points of a support; and in all, unless it has more
_BYTES_PER_PANEL = 100_000  # while the jumps from a few hundred spots are integrated over it
# Growth of the spot that jumps bring and its drift takes back, over an option's life. The rounding
# of that difference first shows in a price, and then swamps it.
_DOUBTFUL_GROWTH, _MOST_GROWTH = 1e3, 1e6
_TOO_LARGE = "jumps are too large: their mean factor times their expected number is"
_TAIL = 32.0  # a law ends where its density, also weighted by exp(Y), has fallen by exp(−32)


class JumpLaw(ABC):
    """The `intensity` of the jumps, per year, and the law of Y."""

    intensity: float
    ranges: ClassVar[dict[str, Range]] = {"intensity": NON_NEGATIVE}

    def __post_init__(self) -> None:
        for name, (low, high, _) in self.ranges.items():
            checks.store(self, **{name: checks.real(name, getattr(self, name), low, high)})

    def __bool__(self) -> bool:
        return self.intensity > 0

    @property
    @abstractmethod
    def panels(self) -> Array:
        """Increasing values of Y that cover the law. Its density is smooth between any two."""

    @abstractmethod
    def pdf(self, y: Array) -> Array:
        """The density of Y, the logarithm of the jump's factor.

        Parameters
        ----------
        y : ndarray
            Values of Y.

        Returns
        -------
        ndarray
        """

    @cached_property
    @may_underflow
    def quadrature(self) -> tuple[Array, Array]:
        """Values of Y and their probabilities."""
        half = np.diff(self.panels)[:, None] / 2
        y = (self.panels[:-1, None] + half * (1 + _GAUSS[0])).ravel()
        return y, (half * _GAUSS[1]).ravel() * self.pdf(y)

    @cached_property
    def compensator(self) -> float:
        """The growth that the jumps add to the spot, per year. The drift gives it up."""
        return self.intensity * (float(self.moment(1.0)) - 1)

    def check(self, maturity: float) -> None:
        """Refuse jumps that are too large for any grid, with a ValueError.

        Parameters
        ----------
        maturity : float
            In years from today.
        """
        with np.errstate(over="ignore"):
            if (growth := self.compensator * maturity) > _MOST_GROWTH:
                raise ValueError(
                    f"{_TOO_LARGE} {growth:.3g}. Their sizes are logarithms: 0.1 is about 10%"
                )

    def doubts(self, maturity: float) -> list[str]:
        """Reasons why rounding may show in a price with these jumps.

        Parameters
        ----------
        maturity : float
            In years from today.

        Returns
        -------
        list of str
        """
        growth = self.compensator * maturity
        return [f"{_TOO_LARGE} {growth:.3g}, so rounding may show"] * (growth > _DOUBTFUL_GROWTH)

    def moment(self, z: ArrayLike) -> Any:
        """E exp(zY): the mean of a power of the jump's factor.

        Parameters
        ----------
        z : array_like
            The power, which may be complex.

        Returns
        -------
        scalar or ndarray
        """
        y, weights = self.quadrature
        return np.exp(np.multiply.outer(z, y)) @ weights / weights.sum()


@dataclass(frozen=True)
class MertonJumps(JumpLaw):
    """Jumps that multiply the spot by exp(Y), where Y is normal.

    Parameters
    ----------
    intensity : float
        The expected number of jumps per year.
    mean, std : float
        The mean and the standard deviation of Y: 0.1 is about 10% of the spot.
    """

    intensity: float
    mean: float
    std: float
    ranges: ClassVar = JumpLaw.ranges | {"mean": REAL, "std": NON_NEGATIVE}

    @property
    def _spread(self) -> float:
        return max(self.std, 1e-7)  # a jump of one size, to rounding

    @property
    def panels(self) -> Array:
        reach = math.ceil(math.sqrt(2 * _TAIL))
        return self.mean + self._spread * np.arange(-reach, reach + 1 + round(self.std))

    def pdf(self, y: Array) -> Array:
        z = (y - self.mean) / self._spread
        return np.exp(-(z**2) / 2) / (self._spread * math.sqrt(2 * math.pi))

    def moment(self, z: ArrayLike) -> Any:
        return np.exp(np.multiply(z, self.mean) + np.square(z) * self.std**2 / 2)


@dataclass(frozen=True)
class KouJumps(JumpLaw):
    """Jumps that multiply the spot by exp(Y), where Y is exponential, upward or downward.

    Parameters
    ----------
    intensity : float
        The expected number of jumps per year.
    p_up : float
        The probability that a jump is upward.
    eta_up, eta_down : float
        The rates of the two exponentials: the mean size of Y is 1 / eta. `eta_up` must exceed 1,
        and `eta_down` 0.
    """

    intensity: float
    p_up: float
    eta_up: float
    eta_down: float
    ranges: ClassVar = JumpLaw.ranges | {
        "p_up": Range(0, 1),
        "eta_up": Range(1),
        "eta_down": NON_NEGATIVE,
    }

    def __post_init__(self) -> None:
        if checks.real("eta_up", self.eta_up) <= 1:
            raise ValueError(f"eta_up must exceed 1, or the forward is infinite: {self.eta_up:g}")
        checks.positive("eta_down", self.eta_down)
        super().__post_init__()

    @property
    def panels(self) -> Array:
        steps = np.linspace(0, 1, 25) ** 1.5 * _TAIL
        return np.unique([-steps / self.eta_down, steps / self.eta_up, steps / (self.eta_up - 1)])

    def pdf(self, y: Array) -> Array:
        eta = np.where(y > 0, self.eta_up, self.eta_down)
        return np.where(y > 0, self.p_up, 1 - self.p_up) * eta * np.exp(-eta * abs(y))

    def moment(self, z: ArrayLike) -> Any:
        up, down = self.eta_up - np.asarray(z), self.eta_down + np.asarray(z)
        return self.p_up * self.eta_up / up + (1 - self.p_up) * self.eta_down / down


@dataclass(frozen=True)
class Jumps(JumpLaw):
    """Jumps that multiply the spot by exp(Y), where Y has your own law.

    Parameters
    ----------
    intensity : float
        The expected number of jumps per year.
    density : callable
        Maps an array of values of Y to their density. It must integrate to 1 over `support`.
    support : array_like
        The lowest and the highest Y, with any points between at which the density jumps or bends,
        in increasing order.
    """

    intensity: float
    density: Callable[[Array], ArrayLike]
    support: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.density):
            raise TypeError(f"density must be callable, got {checks.brief(self.density)}")
        checks.store(self, support=tuple(checks.increasing("support", self.support, 2).tolist()))
        check_memory("support", len(self.support), "points", _BYTES_PER_PANEL)
        if abs((mass := self.quadrature[1].sum()) - 1) > 1e-6:
            raise ValueError(
                f"density must integrate to 1 over support, got {mass:.7g}: widen support, or add "
                "the points at which the density jumps, bends or peaks"
            )

    @property
    def panels(self) -> Array:
        each = min(max(_MOST_PANELS // (len(self.support) - 1), 1), _PANELS)
        return np.unique(np.linspace(self.support[:-1], self.support[1:], each + 1))

    def pdf(self, y: Array) -> Array:
        return checks.broadcast("density", checks.reals("density", self.density(y), low=0), y.shape)
