"""The parameters that a calibration may move, and their limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mol._models.base import Model
from mol._models.parameters import Adjustable
from operators import checks
from operators.arrays import Array

_SMALL = 0.05  # the size of a parameter that is nearer to 0 than this
_BUMP = 1e-5  # of a parameter's size, in the Jacobian
_INSIDE = 1e-9  # of its size, from a limit that may be open


def sizes(p: Array) -> Array:
    """The scale of each parameter, against which its steps and errors are measured."""
    return np.maximum(abs(p), _SMALL)


@dataclass(frozen=True)
class FitSpace:
    """The points p between `low` and `high`. At `origin` they are `model` and `state`."""

    model: Model
    state: dict[str, float]
    names: list[str]
    origin: Array
    low: Array
    high: Array

    def at(self, p: Array) -> tuple[Model, dict[str, Any]]:
        model, state = self.model, dict(self.state)
        for name, value, origin in zip(self.names, p.tolist(), self.origin, strict=True):
            if name in state:
                state[name] = value
            else:
                model = model.shifted(name, value - origin)
        return model, state

    def bumps(self, p: Array) -> Array:
        """A small step in each parameter, towards the farther limit."""
        return _BUMP * sizes(p) * np.where(self.high - p < p - self.low, -1, 1)


def read_space(model: Model, state: dict[str, float], parameters: Any) -> FitSpace:
    """The argument `parameters` of `calibrate`, checked."""
    known = model.adjustable | {
        one.name: Adjustable(state[one.name], one.lower, one.upper)
        for one in model.coordinates
        if one.name != "regime"
    }
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"parameters must name some of {', '.join(known)}, each once: {names}")
    origin, low, high = np.array([known[checks.choice("parameters", n, known)] for n in names]).T
    margin = _INSIDE * sizes(origin)
    for i, name in enumerate(names):
        limits = parameters[name] if isinstance(parameters, Mapping) else (-math.inf, math.inf)
        if np.shape(limits) == (2,):
            lowest, highest = limits
            if lowest is not None and lowest != -math.inf:
                low[i] = max(low[i], checks.real(f"parameters[{name!r}]", lowest))
            if highest is not None and highest != math.inf:
                high[i] = min(high[i], checks.real(f"parameters[{name!r}]", highest))
        if np.shape(limits) != (2,) or not low[i] + margin[i] < high[i] - margin[i]:
            raise ValueError(f"parameters[{name!r}] must be (low, high), with room to move")
    return FitSpace(model, state, names, origin, low + margin, high - margin)
