"""The user's own model."""

import copy
import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mol._models.base import Coefficients, Model, Point, State
from mol._models.dividends import Dividend
from mol._models.jumps import JumpLaw
from mol._models.parameters import (
    Adjustable,
    arguments,
    checked_field,
    first_state_where,
)
from mol._models.units import RATE, TIME, suspect_field
from operators import checks
from operators.arrays import Array

# These are arguments of `price`, `make_grid` and `Grid`, beside which states are passed by name.
_RESERVED = ("t", "model", "option", "tol", "costs", "budget", "order", "shape", "name")
_OPTIONAL = ("log_spot", "parameters", "breaks", "dividends", "jumps")


class Diffusion(Model):
    """A diffusion in one to four dimensions, given by its coefficients.

    Each coefficient is a constant, or a numpy function that asks by name for what it needs: states,
    `parameters`, and `t` in years from today. If no function asks for `t`, the operators are
    assembled only once. With one state, an entry needs no brackets.

    Parameters
    ----------
    states : dict
        Maps each name to the (lower, upper) limits of that state, which may be infinite. The first
        is the spot. One named `v` is taken for a variance.
    drift : list or callable
        One entry for each state, per year.
    covariance : list of lists, or callable
        A symmetric, positive semi-definite matrix, per year.
    discount : float or callable, optional
        The interest rate, per year.
    log_spot : bool, optional
        Whether the first state is the logarithm of the spot instead.
    parameters : dict, optional
        Numbers by name. `sensitivity` can differentiate by them.
    breaks : array_like, optional
        The times at which coefficients jump, in years from today. By default they are searched
        for, which finds whatever lasts a day or more.
    dividends : sequence of Dividend, optional
        Paid on known dates.
    jumps : MertonJumps, KouJumps or Jumps, optional
        Of the spot, whose limits must then be (0, inf) unless `log_spot`. Their compensator is
        added to the drift for you.

    Examples
    --------
    >>> model = Diffusion({"s": (0, np.inf)}, lambda s: 0.05 * s, lambda s: (0.2 * s) ** 2, 0.05)
    >>> print(f"{price(model, Option(Call(100), 1), tol=1e-3, s=100).value:.2f}")
    10.45
    """

    breaks: tuple[float, ...] | None = None

    def __init__(
        self,
        states: Mapping[str, Sequence[float]],
        drift: Any,
        covariance: Any,
        discount: Any = 0.0,
        *,
        log_spot: bool = False,
        parameters: Mapping[str, float] | None = None,
        breaks: ArrayLike | None = None,
        dividends: Sequence[Dividend] = (),
        jumps: JumpLaw | None = None,
    ) -> None:
        checks.instance("states", states, Mapping, "a dict such as {'s': (0, inf)}")
        if not 1 <= len(states) <= 4:
            raise ValueError(f"states must name 1 to 4 states, got {len(states)}")
        self._coordinates = tuple(_read_state(name, limits) for name, limits in states.items())
        self.log_spot = bool(log_spot)
        self.parameters = {
            name: checks.real(name, value) for name, value in (parameters or {}).items()
        }
        if clash := set(self.parameters) & {*states, "t"}:
            raise ValueError(f"parameters must not reuse the name {clash.pop()!r}")
        self.breaks, self.dividends, self.jumps = None, dividends, jumps
        if breaks is not None:
            self.breaks = tuple(np.unique(checks.reals("breaks", breaks, low=0)).tolist())
            suspect_field("breaks", self.breaks, TIME)
        if isinstance(discount, int | float):
            suspect_field("discount", float(discount), RATE)
        self._check()
        if self.jumps and not (self.log_spot or self._coordinates[0][1:3] == (0, math.inf)):
            raise ValueError("jumps multiply the spot, so its limits in states must be (0, inf)")
        self._given = {"drift": drift, "covariance": covariance, "discount": discount}
        known = [*states, *self.parameters, "t"]
        self._asks = {
            role: arguments(role, f, known) for role, f in self._given.items() if callable(f)
        }

    def __repr__(self) -> str:
        return f"Diffusion({', '.join(state.name for state in self.coordinates)})"

    @property
    def coordinates(self) -> tuple[State, ...]:
        return self._coordinates

    @property
    def time_dependent(self) -> bool:
        return any("t" in names for names in self._asks.values())

    @property
    def local(self) -> bool:
        return True

    @property
    def known_breaks(self) -> tuple[float, ...]:
        return self.breaks or ()

    @property
    def hides_breaks(self) -> bool:
        return self.time_dependent and self.breaks is None

    def piece(self, t: float) -> tuple[float, ...] | None:
        return None if self.time_dependent else ()

    def sample(self, x: Point, t: float) -> Any:
        values = {**x, **self.parameters, "t": t}
        moving = (role for role, asks in self._asks.items() if "t" in asks)
        return np.concatenate([y for role in moving for y in _leaves(self._ask(role, values))])

    def _ask(self, role: str, values: Point) -> Any:
        f = self._given[role]
        return f(**{name: values[name] for name in self._asks[role]}) if callable(f) else f

    def coefficients(self, x: Point, t: float) -> Coefficients:
        try:
            return self._read(x, t)
        except ValueError:
            first = self.coordinates[0]
            absorbed = np.equal(x[first.name], first.lower)
            if not absorbed.any():
                raise
        # Coefficients with no value on the spot's lower limit, as in 1/s, mean that it stops there.
        inner = np.min(x[first.name], where=~absorbed, initial=first.lower + 1.0)
        drift, a, discount = self._read(
            {**x, first.name: np.where(absorbed, inner, x[first.name])}, t
        )
        moves = [~absorbed, *[1.0] * (len(drift) - 1)]
        return Coefficients(
            [mu * m for mu, m in zip(drift, moves, strict=True)],
            [[e * moves[i] * moves[j] for j, e in enumerate(row)] for i, row in enumerate(a)],
            discount,
        )

    def _read(self, x: Point, t: float) -> Coefficients:
        values, n = {**x, **self.parameters, "t": t}, len(self.coordinates)
        with np.errstate(all="ignore"):
            drift, covariance, discount = (self._ask(role, values) for role in self._given)
        if n == 1:  # a lone entry needs no brackets
            ndim = max(getattr(value, "ndim", 0) for value in x.values())
            drift, covariance = [_lone(drift, ndim)], [[_lone(covariance, ndim)]]
        where = {**x, "t": t} if self.time_dependent else x
        rows = (_listed("covariance", row, n) for row in _listed("covariance", covariance, n))
        a = [[checked_field("covariance", entry, where) for entry in row] for row in rows]
        _check_covariance(a, where)
        mu = [checked_field("drift", entry, where) for entry in _listed("drift", drift, n)]
        return Coefficients(mu, a, checked_field("discount", discount, where))

    def doubts(self, maturity: float, x: Point) -> list[str]:
        first, *others = (state.name for state in self.coordinates)
        if "s" not in map(str.lower, others):
            return []
        return [f"the payoff acts on the first state, {first}: if s is the spot, list it first"]

    @property
    def adjustable(self) -> dict[str, Adjustable]:
        return super().adjustable | {name: Adjustable(x) for name, x in self.parameters.items()}

    def shifted(self, name: str, by: float) -> Self:
        if name not in self.parameters:
            return super().shifted(name, by)
        return self.replace(parameters={**self.parameters, name: self.parameters[name] + by})

    def replace(self, **changes: Any) -> Self:
        model = copy.copy(self)
        states = {x.name: (x.lower, x.upper) for x in self.coordinates}
        terms = {name: getattr(self, name) for name in _OPTIONAL}
        terms["states"] = states
        Diffusion.__init__(model, **terms | self._given | changes)
        return model


def _read_state(name: str, limits: Sequence[float]) -> State:
    if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
        raise ValueError(f"states must be named by identifiers other than {_RESERVED}: {name!r}")
    if np.shape(limits) != (2,) or not -math.inf <= limits[0] < limits[1] <= math.inf:
        raise ValueError(
            f"states[{name!r}] must be (lower, upper), in order, got {checks.brief(limits)}"
        )
    return State(name, float(limits[0]), float(limits[1]))


def _leaves(entries: Any) -> list[Array]:
    if isinstance(entries, list | tuple):
        return [leaf for entry in entries for leaf in _leaves(entry)]
    return [np.asarray(entries, float).ravel()]


def _lone(entry: Any, ndim: int) -> Any:
    """`entry` without any brackets around it."""
    while (isinstance(entry, list | tuple) or np.ndim(entry) > ndim) and len(entry) == 1:
        entry = entry[0]
    return entry


def _listed(role: str, entries: Any, n: int) -> list[Any]:
    if not (isinstance(entries, list | tuple) or np.ndim(entries)) or len(entries) != n:
        raise ValueError(f"{role} must give a list of {n} entries, one for each state")
    return list(entries)


def _check_covariance(a: list[list[Array]], x: Point) -> None:
    """Sylvester's test: every principal minor is non-negative, up to rounding."""
    n, slack = len(a), 1 + 1e-9
    pairs = [(i, j) for i in range(n) for j in range(i)]
    if any(np.any(np.abs(a[i][j] - a[j][i]) > 1e-9 * np.abs(a[i][j])) for i, j in pairs):
        raise ValueError("covariance must be symmetric")
    bad = [a[i][i] < 0 for i in range(n)]
    bad += [a[i][j] ** 2 > slack * a[i][i] * a[j][j] for i, j in pairs]
    for i, j, k in combinations(range(n), 3):
        gain = slack * a[i][i] * a[j][j] * a[k][k] + 2 * a[i][j] * a[i][k] * a[j][k]
        loss = a[i][j] ** 2 * a[k][k] + a[i][k] ** 2 * a[j][j] + a[j][k] ** 2 * a[i][i]
        bad.append(loss > gain)
    if n == 4:
        entries = np.stack(np.broadcast_arrays(*(entry for row in a for entry in row)), axis=-1)
        determinant = np.linalg.det(entries.reshape(*entries.shape[:-1], n, n))
        bad.append(determinant < (1 - slack) * math.prod(a[i][i] for i in range(n)))
    for wrong in bad:
        if wrong.any():
            raise ValueError(
                "covariance must be positive semi-definite within the limits of `states`, but is "
                f"not at {first_state_where(wrong, x)}"
            )
