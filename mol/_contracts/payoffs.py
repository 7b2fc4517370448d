"""Payoffs, as functions of the spot or of other states that add and scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.kinks import find_kinks
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow


class Payoff:
    """Any payoff. Payoffs add and scale, as in Call(90) - 2 * Call(100).

    Parameters
    ----------
    function : callable
        Maps an array of spots to an array of amounts, in money.
    kinks : array_like, optional
        The spots at which it jumps or its slope does. Grids cluster and smooth there. If none is
        given, they are searched for.
    states : sequence of str, optional
        States of the model. The function then takes an array for each, in this order, instead of
        the spots. Its kinks are always searched for.
    """

    __array_ufunc__ = None  # so that a numpy number times a payoff is a payoff
    _states: tuple[str, ...] | None = None

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        kinks: ArrayLike = (),
        *,
        states: Sequence[str] | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {checks.brief(function)}")
        self.function = function
        self._kinks = tuple(np.unique(checks.reals("kinks", kinks)).tolist())
        if states is None:
            self._kinks = self._kinks or find_kinks(function)
            return
        names = (states,) if isinstance(states, str) else states
        if np.ndim(names) != 1 or not len(names) or not all(isinstance(n, str) for n in names):
            raise TypeError(
                f"states must list names of states, such as ('s1', 's2'): {checks.brief(states)}"
            )
        self._states = tuple(names)

    def __repr__(self) -> str:
        terms = f"states={self.states}" if self.states else f"kinks={self.kinks}"
        return f"Payoff({self.function!r}, {terms})"

    @property
    def states(self) -> tuple[str, ...] | None:
        """The states that it names, or None if it depends on the spot alone."""
        named = (name for _, leg in self.legs for name in leg._states or ())
        return tuple(dict.fromkeys(named)) or None

    @property
    def kinks(self) -> tuple[float, ...]:
        """The spots at which it jumps or its slope does."""
        return self._kinks

    @property
    def legs(self) -> tuple[tuple[float, "Payoff"], ...]:
        """The (weight, payoff) pairs of which this payoff is the sum."""
        return ((1.0, self),)

    @may_underflow
    def __call__(self, s: ArrayLike, *others: ArrayLike) -> Array:
        """The amounts at some spots, or at values of each of its `states`.

        Parameters
        ----------
        s : array_like
            The spots, in money, or else the first of its `states`.
        *others : array_like
            The rest of its `states`, in order. They broadcast.

        Returns
        -------
        ndarray
            In money.
        """
        names, values = self.states or ("s",), (s, *others)
        if len(values) != len(names):
            raise TypeError(f"the payoff takes the states {', '.join(names)}")
        x = {name: checks.reals(name, value) for name, value in zip(names, values, strict=True)}
        return self.at(x[names[0]], x)

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        """The amounts at some spots and states, which broadcast.

        Parameters
        ----------
        s : ndarray
            Spots, in money.
        x : mapping of str to ndarray
            The states, by name. Only those in its `states` are read.

        Returns
        -------
        ndarray
            In money.
        """
        s, *others = np.broadcast_arrays(*([x[n] for n in self._states] if self._states else [s]))
        try:
            with np.errstate(all="ignore"):
                amounts = self.function(s, *others)
        except (TypeError, ValueError) as error:
            hint = "; name its arguments in `states`" * ("positional argument" in str(error))
            raise ValueError(
                f"the payoff's function failed on an array of spots: {error}{hint}"
            ) from error
        amounts = checks.reals("the payoff's function", amounts)
        if amounts.shape not in ((), s.shape):
            raise ValueError(
                f"the payoff's function must keep the shape {s.shape}, got {amounts.shape}"
            )
        return amounts + np.zeros(s.shape)

    def __add__(self, other: Any) -> "Payoff":
        if isinstance(other, Real):
            return self + Cash(checks.real("amount", other)) if other else self
        return Portfolio(self.legs + other.legs) if isinstance(other, Payoff) else NotImplemented

    def __mul__(self, weight: float) -> "Payoff":
        weight = checks.real("a payoff's weight", weight)
        return Portfolio(tuple((weight * w, leg) for w, leg in self.legs))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Payoff":
        return -1 * self

    def __sub__(self, other: "Payoff | float") -> "Payoff":
        return self + -other

    def __rsub__(self, other: float) -> "Payoff":
        return -self + other

    def __truediv__(self, divisor: float) -> "Payoff":
        return self * (1 / divisor)


@dataclass(frozen=True)
class _Struck(Payoff):
    strike: float

    def __post_init__(self) -> None:
        checks.store(self, strike=checks.real("strike", self.strike))

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.strike,)


class Call(_Struck):
    """Pays max(s − strike, 0).

    Parameters
    ----------
    strike : float
        In money. It may be zero or negative.

    Examples
    --------
    >>> spread = Call(100) - Call(110)
    >>> spread([90, 105, 120]).tolist()
    [0.0, 5.0, 10.0]
    """

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        return np.maximum(s - self.strike, 0.0)


class Put(_Struck):
    """Pays max(strike − s, 0).

    Parameters
    ----------
    strike : float
        In money. It may be zero or negative.
    """

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        return np.maximum(self.strike - s, 0.0)


class Digital(_Struck):
    """Pays 1 if s > strike.

    Parameters
    ----------
    strike : float
        In money. It may be zero or negative.
    """

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        return np.where(s > self.strike, 1.0, 0.0)


@dataclass(frozen=True)
class Cash(Payoff):
    """Pays one amount, whatever the spot.

    Parameters
    ----------
    amount : float
        In money.
    """

    amount: float

    def __post_init__(self) -> None:
        checks.store(self, amount=checks.real("amount", self.amount))

    @property
    def kinks(self) -> tuple[float, ...]:
        return ()

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        return np.full(np.shape(s), self.amount)


@dataclass(frozen=True)
class Portfolio(Payoff):
    """A weighted sum of payoffs."""

    holdings: tuple[tuple[float, Payoff], ...]

    @property
    def legs(self) -> tuple[tuple[float, Payoff], ...]:
        return self.holdings

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted({kink for _, leg in self.legs for kink in leg.kinks}))

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        return sum((weight * leg.at(s, x) for weight, leg in self.legs), np.zeros(np.shape(s)))
