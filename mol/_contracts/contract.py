"""Contracts as their users write them: a payoff, rules on dates, levels to touch, and a memory."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from mol._contracts.dates import read_window, sorted_dates
from mol._models.base import brief_repr
from mol._models.units import TIME, suspect_field
from operators import checks

# A memory is passed by name beside the arguments of `price`, `sensitivity`, `make_grid` and `Grid`,
# and a rule asks for it beside the others.
_ARGUMENTS = (
    "model option tol rtol costs budget scheme terms name shape order max_stretch grid self"
)
_RESERVED = frozenset([*_ARGUMENTS.split(), "t", "count", "hold"])


@dataclass(frozen=True)
class Between:
    """A memory that takes any value in a range.

    Parameters
    ----------
    low, high : float
        The ends of the range. Today's value is `low`, unless it is passed with the states.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        checks.store(self, low=checks.real("low", self.low), high=checks.real("high", self.high))
        if self.low >= self.high:
            raise ValueError(f"low must be below high, got {self.low:g} and {self.high:g}")


@dataclass(frozen=True, repr=False)
class On:
    """On each of some dates, the value an instant before is what a rule returns.

    Parameters
    ----------
    dates : array_like
        In years from today, from 0 to the maturity. On one that is listed twice it acts twice.
    rule : callable
        A numpy function that asks by name for states, memory, `t`, `count` and `hold`. `count` is
        the number of its own earlier dates. `hold()` is the value of going on, and
        `hold(name=...)` is that value with memory or states changed.
    kinks : array_like, optional
        Spots at which the rule jumps or bends. By default they are searched for.
    before_dividend : bool, optional
        Whether the rule comes before a dividend of the same date.

    Examples
    --------
    >>> bermudan = On([0.25, 0.5, 0.75], lambda s, hold: np.maximum(hold(), 100 - s))
    """

    dates: Any
    rule: Callable[..., Any]
    _: KW_ONLY
    kinks: Any = ()
    before_dividend: bool = False

    def __post_init__(self) -> None:
        times = np.atleast_1d(checks.reals("dates", self.dates))
        checks.store(self, dates=sorted_dates("dates", times) if times.size else ())
        if not callable(self.rule):
            raise TypeError(f"rule must be a function, got {checks.brief(self.rule)}")
        checks.store(self, kinks=_read_kinks(self.kinks))
        checks.instance("before_dividend", self.before_dividend, bool, "True or False")

    def __repr__(self) -> str:
        return brief_repr(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Touch:
    """What happens when the spot is at or beyond a level, which is watched at all times.

    Parameters
    ----------
    lower, upper : float, optional
        The levels of the spot: either, or both.
    window : (float, float), optional
        The start and the end of the watch, in years from today. By default, the whole life.
    pays : float, Payoff or callable, optional
        What the contract pays as it ends. A function asks by name for states, memory and `t`.
    then : dict, optional
        New values of whole-number memory. With them the contract goes on instead of ending.

    Examples
    --------
    >>> knock_out, knock_in = Touch(upper=130, pays=2), Touch(lower=65, then={"hit": 1})
    """

    lower: float | None = None
    upper: float | None = None
    window: tuple[float, float] | None = None
    pays: Any = 0.0
    then: Mapping[str, int] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        store_levels(self, "a Touch", checks.real)
        if self.window is not None:
            checks.store(self, window=read_window(self.window))
        checks.store(self, pays=_read_amount("pays", self.pays))
        if self.then is not None:
            checks.instance("then", self.then, Mapping, "a dict such as {'hit': 1}")
            if not self.then or self.pays != 0:
                raise ValueError("then must change some memory, and a Touch with it pays nothing")
            checks.store(self, then=dict(self.then))

    def __repr__(self) -> str:
        return brief_repr(self)


@dataclass(frozen=True, repr=False)
class Contract:
    """Any contract: what it pays at maturity, and what may happen before.

    Parameters
    ----------
    payoff : float, Payoff or callable
        What is paid at maturity. A function uses numpy, and asks by name for states, memory and
        `t`, in years from today.
    maturity : float
        In years from today.
    events : sequence of On and Touch, optional
        Those of one date happen in this order.
    memory : dict, optional
        What the contract remembers of the path. Each name maps to a `range` of whole numbers, to
        the name of a state whose values it takes, or to `Between`.
    floor, ceiling : float, Payoff or callable, optional
        At any time the holder may take the floor, and the issuer may end the contract for the
        ceiling. They are -inf and inf where there is no such right. If they cross, the floor wins.
    kinks : array_like, optional
        Spots at which the payoff jumps or bends. Others are searched for.

    Examples
    --------
    >>> def fix(s, hold):
    ...     return hold(strike=s)
    >>> forward_start = Contract(
    ...     lambda s, strike: np.maximum(s - strike, 0), 1,
    ...     events=[On([0.5], fix)], memory={"strike": "s"},
    ... )
    """

    payoff: Any
    maturity: float
    _: KW_ONLY
    events: Sequence[On | Touch] = ()
    memory: Any = field(default=None, hash=False)
    floor: Any = None
    ceiling: Any = None
    kinks: Any = ()

    def __post_init__(self) -> None:
        checks.store(
            self,
            payoff=_read_amount("payoff", self.payoff),
            maturity=checks.real("maturity", self.maturity, low=0),
            memory=None if self.memory is None else _read_memory(self.memory),
            kinks=_read_kinks(self.kinks),
        )
        for name, none in ("floor", -np.inf), ("ceiling", np.inf):
            given = getattr(self, name)
            absent = given is None or (isinstance(given, float) and given == none)
            checks.store(self, **{name: None if absent else _read_amount(name, given)})
        suspect_field("maturity", self.maturity, TIME)
        checks.ordered("events", self.events)
        checks.instance("events", self.events, Iterable, "a list of On and Touch")
        checks.store(self, events=tuple(map(self._read_event, self.events)))
        _check_agreement([event for event in self.events if isinstance(event, Touch)])

    def __repr__(self) -> str:
        return brief_repr(self)

    def _read_event(self, event: Any) -> On | Touch:
        if isinstance(event, On):
            if not event.dates or event.dates[-1] <= self.maturity:
                return event
            return replace(event, dates=sorted_dates("dates", event.dates, self.maturity))
        checks.instance("events", event, Touch, "a list of On and Touch")
        if event.window and event.window[0] >= self.maturity > 0:
            raise ValueError(f"window must start before the maturity, {self.maturity:g}")
        for name, value in (event.then or {}).items():
            values = (self.memory or {}).get(name)
            if not isinstance(values, range):
                raise ValueError(f"then changes {name!r}, which is no range in the memory")
            if not isinstance(value, Integral) or int(value) not in values:
                raise ValueError(f"then sets {name} to {value!r}, outside its {values}")
        return event


def store_levels(barrier: Any, kind: str, read: Callable[[str, Any], float]) -> None:
    """Check the `lower` and the `upper` level of a barrier, which needs at least one of them."""
    given = {name: getattr(barrier, name) for name in ("lower", "upper")}
    levels = {name: read(name, level) for name, level in given.items() if level is not None}
    if not levels:
        raise ValueError(f"{kind} needs lower, upper or both")
    if len(levels) == 2 and levels["lower"] >= levels["upper"]:
        raise ValueError("lower must be below upper, got {lower:g} and {upper:g}".format(**levels))
    checks.store(barrier, **levels)


def _check_agreement(touches: Sequence[Touch]) -> None:
    """Beyond both of two levels, each would undo the other's change for ever."""
    for a, b in combinations(touches, 2):
        same_side = None not in (a.lower, b.lower) or None not in (a.upper, b.upper)
        starts, ends = zip(*(one.window or (0, np.inf) for one in (a, b)), strict=True)
        for name, value in (a.then or {}).items() if same_side and max(starts) < min(ends) else ():
            if (b.then or {}).get(name, value) != value:
                raise ValueError(
                    f"two Touches on one side set {name} to different values, and beyond both "
                    "levels both apply: give each level a memory of its own"
                )


def _read_amount(name: str, given: Any) -> Any:
    try:
        return given if callable(given) else checks.real(name, given)
    except TypeError:
        raise TypeError(
            f"{name} must be a number, a payoff such as Put(100), or a function, got "
            f"{checks.brief(given)}"
        ) from None


def _read_kinks(kinks: Any) -> tuple[float, ...]:
    return tuple(sorted(set(checks.reals("kinks", kinks).ravel().tolist())))


def _read_memory(memory: Any) -> dict[str, range | str | Between]:
    checks.instance("memory", memory, Mapping, "a dict such as {'hit': range(2), 'mean': 's'}")
    for name, values in memory.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
            raise ValueError(
                f"memory cannot be named {name!r}: a name must be an identifier, and no argument "
                "of price or of a rule"
            )
        if not isinstance(values, range | str | Between):
            raise TypeError(
                f"memory {name!r} must be a range, the name of a state, or Between(low, high), got "
                f"{checks.brief(values)}"
            )
        if not values:
            raise ValueError(f"memory {name!r} must have at least one value, got {values!r}")
    return dict(memory)
