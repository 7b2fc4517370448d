"""The user's own model."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from mol._models.base import Coefficients, Model, Point, State
from operators import checks
from operators.arrays import Field

# These are arguments of `price`, `make_grid` and `Grid`, beside which states are passed by name.
_RESERVED = ("t", "model", "option", "tol", "costs", "budget", "order", "shape", "name")


class Diffusion(Model):
    """A diffusion in one to three dimensions, given by its coefficients.

    `states` maps each name to the (lower, upper) limits of that state, which may be infinite. The
    first state is the spot, or its logarithm if `log_spot`. `drift` returns one entry per state,
    `covariance` a symmetric matrix as nested lists, and `discount` the interest rate. Each is a
    constant, or a numpy function that asks by name for what it needs: states, `parameters`, and
    `t` in years from today. If no function asks for `t`, the operators are assembled only once.
    """

    def __init__(
        self,
        states: Mapping[str, Sequence[float]],
        drift: Any,
        covariance: Any,
        discount: Any = 0.0,
        *,
        log_spot: bool = False,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        checks.instance("states", states, Mapping, "a dict such as {'s': (0, inf)}")
        if not 1 <= len(states) <= 3:
            raise ValueError(f"states must name 1 to 3 states, got {len(states)}")
        self._coordinates = tuple(_read_state(name, limits) for name, limits in states.items())
        self.log_spot = bool(log_spot)
        self.parameters = {
            name: checks.real(name, value) for name, value in (parameters or {}).items()
        }
        if clash := set(self.parameters) & {*states, "t"}:
            raise ValueError(f"parameters must not reuse the name {clash.pop()!r}")
        self._given = {"drift": drift, "covariance": covariance, "discount": discount}
        known = [*states, *self.parameters, "t"]
        self._asks = {
            role: _arguments(role, f, known) for role, f in self._given.items() if callable(f)
        }

    def __repr__(self) -> str:
        return f"Diffusion({', '.join(state.name for state in self.coordinates)})"

    @property
    def coordinates(self) -> tuple[State, ...]:
        return self._coordinates

    @property
    def time_dependent(self) -> bool:
        return any("t" in names for names in self._asks.values())

    def coefficients(self, x: Point, t: float) -> Coefficients:
        values, n = {**x, **self.parameters, "t": t}, len(self.coordinates)
        with np.errstate(all="ignore"):
            drift, covariance, discount = (
                f(**{name: values[name] for name in self._asks[role]}) if callable(f) else f
                for role, f in self._given.items()
            )
        shape = np.broadcast_shapes(*map(np.shape, x.values()))
        if n == 1:  # a lone entry needs no brackets
            drift, covariance = [_lone(drift, shape)], [[_lone(covariance, shape)]]

        def read(role: str, entry: Any) -> Field:
            field = checks.reals(role, entry)
            checks.broadcast(role, field, shape)
            return field

        rows = (_listed("covariance", row, n) for row in _listed("covariance", covariance, n))
        a = [[read("covariance", entry) for entry in row] for row in rows]
        _check_covariance(a)
        mu = [read("drift", entry) for entry in _listed("drift", drift, n)]
        return Coefficients(mu, a, read("discount", discount))

    def doubts(self, maturity: float, x: Point) -> list[str]:
        first, *others = (state.name for state in self.coordinates)
        if "s" not in map(str.lower, others):
            return []
        return [f"the payoff acts on the first state, {first}: if s is the spot, list it first"]

    @property
    def parameter_scales(self) -> dict[str, float]:
        return {name: abs(value) or 1e-3 for name, value in self.parameters.items()}

    def shifted(self, name: str, by: float) -> Self:
        model = copy.copy(self)
        model.parameters = {**self.parameters, name: self.parameters[name] + by}
        return model


def _read_state(name: str, limits: Sequence[float]) -> State:
    if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
        raise ValueError(f"states must be named by identifiers other than {_RESERVED}: {name!r}")
    if np.shape(limits) != (2,) or not -math.inf <= limits[0] < limits[1] <= math.inf:
        raise ValueError(f"states[{name!r}] must be (lower, upper), in order, got {limits!r}")
    return State(name, float(limits[0]), float(limits[1]))


def _arguments(role: str, function: Callable[..., Any], known: list[str]) -> list[str]:
    """The names, among those known, that `function` asks for."""
    asked = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            return known
        if name in known:
            asked.append(name)
        elif parameter.default is parameter.empty:
            raise ValueError(f"{role} asks for {name!r}, but may ask only for {', '.join(known)}")
    return asked


def _lone(entry: Any, shape: tuple[int, ...]) -> Any:
    """`entry` without any brackets around it."""
    while (isinstance(entry, list | tuple) or np.ndim(entry) > len(shape)) and len(entry) == 1:
        entry = entry[0]
    return entry


def _listed(role: str, entries: Any, n: int) -> list[Any]:
    if not (isinstance(entries, list | tuple) or np.ndim(entries)) or len(entries) != n:
        raise ValueError(f"{role} must give a list of {n} entries, one for each state")
    return list(entries)


def _check_covariance(a: list[list[Field]]) -> None:
    """Sylvester's test: every principal minor is non-negative, up to rounding."""
    n, slack = len(a), 1 + 1e-9
    pairs = [(i, j) for i in range(n) for j in range(i)]
    if any(np.any(np.abs(a[i][j] - a[j][i]) > 1e-9 * np.abs(a[i][j])) for i, j in pairs):
        raise ValueError("covariance must be symmetric")
    bad = any(np.any(a[i][i] < 0) for i in range(n))
    bad |= any(np.any(a[i][j] ** 2 > slack * a[i][i] * a[j][j]) for i, j in pairs)
    if n == 3:
        gain = slack * a[0][0] * a[1][1] * a[2][2] + 2 * a[0][1] * a[0][2] * a[1][2]
        bad |= bool(np.any(sum(a[i][j] ** 2 * a[3 - i - j][3 - i - j] for i, j in pairs) > gain))
    if bad:
        raise ValueError("covariance must be positive semi-definite within the limits of `states`")
