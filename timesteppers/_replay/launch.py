"""How a constraint calls its own kernels, so that a step with it can be recorded."""

from typing import Any

import numpy as np

from timesteppers._replay.stand_ins import Stage, Varying
from timesteppers._replay.tape import Register, View, argument


def launch(kernel: Any, size: int, *arguments: Any, results: int = 1) -> list[Any]:
    """The flat arrays of `size` that a kernel writes to its last arguments, which are left out.

    If the step is being recorded, so is the call.
    """
    for one in arguments:
        if type(one) is Stage or type(one) is Varying:
            found = one.tape.record(kernel, *map(_passed, arguments), results=results)
            return [Stage(one.tape, (size,), [(1.0, register)]) for register in found]
    arrays = [np.empty(size) for _ in range(results)]
    kernel(*arguments, *arrays)
    return arrays


def prepared(kernel: Any, number: Any, size: int) -> Any:
    """What `kernel(number, out)` writes, for `launch`. A replay keeps it while the number stays."""
    if type(number) is Varying:
        return number.tape.prepare(kernel, kernel, number.values, size)
    kernel(number, out := np.empty(size))
    return out


def _passed(one: Any) -> Any:
    if type(one) is not Stage:
        return argument(one.values) if type(one) is Varying else one
    values = one.stored()
    return View(values, one.shape) if isinstance(values, Register) else values.reshape(one.shape)
