"""The record of one step: which kernels it calls, on what, and for which steps that holds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from operators.arrays import Array

_ESCAPED = (
    "a scheme with pure = True has kept its t, dt or u beyond the step. A pure step must change "
    "nothing: remove what keeps them, or remove `pure`"
)

Number = float | Array  # the same in all steps, or by step


class Unrecordable(Exception):
    """The step did something that no kernel stands for."""


@dataclass(eq=False, slots=True)
class Register:
    """Room for an array that a step computes. Its `address` may differ by step."""

    size: int
    last_use: int = -1  # the position of a call
    address: Any = None


class View(NamedTuple):
    register: Register
    shape: tuple[int, ...]


class ByStep(NamedTuple):
    """A number with a value in each step."""

    values: Array


class Call(NamedTuple):
    """The `results` are among the arguments. If a `setting` is given, they depend only on that
    number, and are computed again only when it changes."""

    kernel: Any
    arguments: tuple[Any, ...]
    results: list[Register]
    setting: Number | None = None


class Feed(NamedTuple):
    """A register that holds a `source` at one of the `times` in each step."""

    source: Callable[[float], Array]
    times: Array
    register: Register


class Tape:
    """For `count` steps on arrays of `size`. It follows the first, and is `valid` for all of them
    that would have taken the same branches. It `owns` the sources of the run's own system."""

    def __init__(self, count: int, size: int, owns: Callable[[object], bool]) -> None:
        self.owns = owns
        self.size, self.valid = size, np.ones(count, bool)
        self.refused = self.finished = False
        self.calls: list[Call] = []
        self.feeds: list[Feed] = []
        self._prepared: dict[tuple[object, bytes], Register] = {}

    def refuse(self) -> NoReturn:
        """The tape remembers it, in case the step catches the exception."""
        self.refused = True
        raise TypeError(_ESCAPED) if self.finished else Unrecordable

    def settle(self, values: Array) -> Any:
        """The first step's value. The tape no longer holds where that differs."""
        if self.finished:
            self.refuse()
        self.valid &= values == values[0]
        return values[0]

    def record(self, kernel: Any, *arguments: Any, results: int = 1) -> list[Register]:
        """A call of a kernel that writes to its last arguments, which are left out."""
        fresh = [Register(self.size) for _ in range(results)]
        self._append(kernel, arguments, fresh, None)
        return fresh

    def prepare(self, key: object, kernel: Any, setting: Number, size: int) -> Register:
        """Of `kernel(setting, out)`, such as a factorisation. Those with one `key` share theirs."""
        if (known := (key, np.asarray(setting).tobytes())) not in self._prepared:
            self._prepared[known] = Register(size)
            self._append(kernel, (argument(setting),), [self._prepared[known]], setting)
        return self._prepared[known]

    def _append(
        self, kernel: Any, arguments: Any, results: list[Register], setting: Number | None
    ) -> None:
        if type(kernel) is partial:
            kernel, arguments = kernel.func, (*kernel.args, *arguments)
        self.calls.append(Call(kernel, (*arguments, *results), results, setting))


def argument(number: Number) -> float | ByStep:
    return float(number) if isinstance(number, float) else ByStep(number)
