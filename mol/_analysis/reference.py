"""Where an error is measured, and against what."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.options import Claim
from mol._contracts.quote import Quote
from mol._exact.exact import exact
from mol._models.base import Model
from mol._models.states import read_states
from mol._solving.solution import Solution
from operators import checks
from operators.arrays import Array

Region = Mapping[str, tuple[float, float]]
QUANTITIES = ("value", "delta", "gamma", "vega", "theta")
_SAMPLES = {1: 201, 2: 31, 3: 11, 4: 7}  # along each axis of a region


def read_ranges(model: Model, region: Region | None, state: Mapping[str, Any]) -> dict[str, Array]:
    """The checked (low, high) of each state in `region`."""
    region = {} if region is None else region
    checks.instance("region", region, Mapping, "a dict such as {'s': (50, 150)}")
    ranges = read_states(model, region, partial=True)
    for name, ends in ranges.items():
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"region[{name!r}] must be (low, high), got {region[name]!r}")
        if name in state:
            raise ValueError(f"{name} must be given as a state or in region, not both")
    return ranges


def read_region(model: Model, region: Region | None, state: Mapping[str, Any]) -> dict[str, Array]:
    """The states, with a leading axis of evenly spaced points for each one in `region`."""
    points = read_states(model, state, partial=True)
    ranges = read_ranges(model, region, state)
    ndim = max((x.ndim for x in points.values()), default=0)
    for axis, (name, (low, high)) in enumerate(reversed(ranges.items()), ndim):
        x = np.linspace(low, high, _SAMPLES[min(len(ranges), 4)])
        points[name] = (np.unique(x.round()) if name == "regime" else x).reshape(-1, *[1] * axis)
    return points


def reference_values(
    model: Model,
    option: Claim,
    costs: Costs | None,
    reference: Any,
    quantity: str,
    points: Mapping[str, Array],
) -> Array | None:
    """The true `quantity` at `points`, or None for self-convergence.

    No `reference` means the exact formula if there is one.
    """
    if (
        isinstance(reference, str)
        and checks.choice("reference", reference, ("exact", "self")) == "self"
    ):
        return None
    x: Mapping[str, Any] = points
    if reference is None or reference is exact or isinstance(reference, str):
        try:
            reference = exact(model, option, costs=costs, **x)
        except ValueError:
            if reference is None:
                return None
            raise
    elif callable(reference):
        reference = reference.quote(**x) if isinstance(reference, Solution) else reference(**x)
    if isinstance(reference, Quote) and (reference := getattr(reference, quantity)) is None:
        raise ValueError(f"quantity {quantity!r} does not apply to this model or this reference")
    values = checks.reals("reference", reference)
    shape = next(iter(points.values())).shape
    if values.shape != shape and values.size != 1:
        raise ValueError(f"reference must have the shape of the states, {shape}: {values.shape}")
    return values
