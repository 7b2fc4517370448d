"""The coordinates of a contract's value: a model's states, and then the contract's memory."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.contract import Between
from mol._models.base import Model, Point, State
from mol._models.states import read_states
from operators import checks
from operators.arrays import Array
from operators.limits import check_size

_FEWEST_NODES = 25  # in one layer: a memory that is too large even so is refused at once
_DATED = {"t", "count"}
HIT = "_hit"  # the memory of a knock-in, which the holder of an Option does not see


class Memory(NamedTuple):
    """It lives on [lower, upper], and is `whole` numbers, `follows` a state, or else is free."""

    name: str
    lower: float
    upper: float
    whole: range | None = None
    follows: str | None = None

    @property
    def state(self) -> State:
        nodes = None if self.whole is None else tuple(sorted(self.whole))
        return State(self.name, self.lower, self.upper, nodes=nodes)

    def read(self, given: Any) -> Array:
        """Today's values, as a user passes them."""
        values = checks.reals(self.name, self.check(self.name, given), self.lower, self.upper)
        if values.size == 0:
            raise ValueError(f"{self.name} must hold at least one value")
        return values

    def check(self, role: str, values: Any) -> Array:
        """Finite values, each one of its own if it is whole numbers."""
        values = checks.reals(role, values)
        if self.whole is not None:
            wrong = (values < self.lower) | (values > self.upper)
            wrong |= (values - self.whole.start) % self.whole.step != 0
            if wrong.any():
                raise ValueError(
                    f"{role} must be in its {self.whole}, got {values[wrong].flat[0]:g}"
                )
        return values


class Space:
    """A point of it is a dict by name, of arrays that broadcast."""

    def __init__(self, model: Model, memory: Mapping[str, range | str | Between]) -> None:
        self.model, self.first = model, model.coordinates[0].name
        self.states = states = {state.name: state for state in model.coordinates}
        # A model of one asset answers to `s` too, whatever it calls its first state.
        self._alias = model.assets == 1 and "s" not in states and "s" not in memory
        self.memory = {name: self._read(name, given) for name, given in memory.items()}
        self.names = [*states, *self.memory]
        self.askable = [*self.names, *["s"] * self._alias]
        self.whole = {name: m for name, m in self.memory.items() if m.whole is not None}
        self.continuous = {name: m for name, m in self.memory.items() if m.whole is None}
        self.layers = math.prod(
            abs(int(m.upper - m.lower) // m.whole.step) + 1 for m in self.whole.values() if m.whole
        )
        if self.layers > 1:
            check_size(_FEWEST_NODES, layers=self.layers)

    def _read(self, name: str, given: range | str | Between) -> Memory:
        if name in self.states:
            raise ValueError(f"memory cannot be named {name!r}, which is a state of the model")
        if isinstance(given, range):
            return Memory(name, min(given[0], given[-1]), max(given[0], given[-1]), given)
        if isinstance(given, Between):
            return Memory(name, given.low, given.high)
        if self._alias and given == "s":
            lower, upper = self.model.spot(np.array(self.states[self.first][1:3]))
            return Memory(name, lower, upper, follows=given)
        diffusing = [state.name for state in self.states.values() if state.name != "regime"]
        checks.choice(f"the state that memory {name!r} follows", given, diffusing)
        return Memory(name, *self.states[given][1:3], follows=given)

    @property
    def axes(self) -> list[State]:
        """Of the grids that a user sees."""
        return [*self.states.values(), *(m.state for m in self.memory.values() if m.name != HIT)]

    @property
    def readers(self) -> dict[str, Callable[[Any], Array]]:
        """For `read_states`."""
        return {name: memory.read for name, memory in self.memory.items() if name != HIT}

    def read(self, given: Mapping[str, Any], partial: bool = False) -> dict[str, Array]:
        """The states and the memory that a user passes by name."""
        return read_states(self.model, given, partial=partial, memory=self.readers)

    def axis_of(self, name: str) -> str:
        """The coordinate that a function reads by asking for `name`."""
        return self.first if self._alias and name == "s" else name

    def spot(self, x: Point) -> Array:
        return np.asarray(self.model.spot(x[self.first]))

    def value(self, x: Point, name: str) -> Array:
        """What a function gets that asks for `name`."""
        if self._alias and name == "s":
            return self.spot(x)
        return np.asarray(x[name], int if name in self.whole or name == "regime" else float)

    def shape(self, x: Point) -> tuple[int, ...]:
        return np.broadcast(*(x[name] for name in self.names)).shape

    def today(self, x: Point) -> dict[str, Array]:
        """The states x, with each memory that they leave out at its first value."""
        found = dict(x)
        for name, lower, _, whole, follows in self.memory.values():
            if name not in x:
                first = self.value(x, follows) if follows else whole[0] if whole else lower
                found[name] = np.zeros(np.shape(x[self.first])) + first
        return found

    def changed(self, x: Point, changes: Mapping[str, Any]) -> dict[str, Array]:
        """x after hold(**changes). A state stops at its limits."""
        found, shape = dict(x), self.shape(x)
        for name, given in changes.items():
            checks.choice("a name in hold(...)", name, self.askable)
            role, axis = f"hold({name}=...)", self.axis_of(name)
            if name in self.memory:
                values = self.memory[name].check(role, given)
            elif name == "regime":
                regimes = range(int(self.states[name].upper) + 1)
                values = Memory(name, 0, regimes[-1], regimes).check(role, given)
            else:
                values = checks.reals(role, given)
                values = values if axis == name else self.model.first_state(values)
                values = np.clip(values, *self.states[axis][1:3])
            if values.shape not in ((), shape):
                raise ValueError(f"{role} must have the shape {shape}, got shape {values.shape}")
            found[axis] = values
        return found

    def call(
        self,
        role: str,
        function: Callable[..., Any],
        asks: Sequence[str],
        x: Point,
        others: Mapping[str, Any],
    ) -> Array:
        """A user's function at x. Its arrays all have one shape, and so must its result."""
        zeros = np.zeros(shape := self.shape(x), int)
        given = {
            name: others[name] if name in others else self.value(x, name) + zeros for name in asks
        }
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(function(**given))
        except (TypeError, ValueError, LookupError, ArithmeticError) as error:
            when = "".join(f", at {n} = {others[n]:g}" for n in given if n in _DATED & {*others})
            misused = "hold" in asks and ("'function'" in str(error) or "hold()" in str(error))
            hint = ". Write hold(), or hold(name=...)" * misused
            raise ValueError(f"{role} failed on arrays{when}: {error}{hint}") from error
        if result.dtype.kind not in "biuf":
            raise TypeError(f"{role} must return real numbers, got {checks.brief(result.tolist())}")
        if result.shape not in ((), shape):
            raise ValueError(f"{role} must keep the shape {shape}, got shape {result.shape}")
        return result + np.zeros(shape)
