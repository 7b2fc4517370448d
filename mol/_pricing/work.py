"""The cost of a solve, where one node in a plain ADI step counts 1. The weights are timed."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule
from mol._contracts.translation import fewest_dates
from mol._models.base import Model
from operators.arrays import Array
from operators.limits import limits

_STEP_OVERHEAD = 3000  # in nodes: the Python around a step
_SET_UP, _SLANTED = 30, 100  # in steps: the assembly, and the smoothing of kinks across the lines
_RULE, _DATE = 2.0, 1 / 3  # in steps: a date with a user's rule, and any other
_REASSEMBLY = 3.0  # of a step, if the coefficients are new at each
_SPARSE = 3.0  # of a step, for each root of a regime: a sparse LU fills in
_FIRST_STEPS = 1 + 2 + 3  # between two dates, on the first three levels
_DENSE = 300  # spots at which the product with the jumps' matrix costs as much as a step


def work(schedule: Schedule, shape: Sequence[int], times: Array, step: float) -> float:
    """For a scheme whose `step` costs so many plain ones. It is infinite beyond the limits."""
    model, nodes = schedule.space.model, math.prod(shape)
    if nodes > limits.max_nodes or times.size > limits.max_steps:
        return math.inf
    if model.time_dependent and (model.hides_breaks or model.piece(0.0) is None):
        step *= _REASSEMBLY
    if model.switching is not None:
        Q = model.switching.generator
        step *= 1 + _SPARSE * math.sqrt(len(Q)) + np.count_nonzero(Q) / len(Q)
    spots = shape[0] if model.jumps else 0
    step *= 1 + (1 / 2 + spots / _DENSE) * bool(spots)
    steps = times.size + len(schedule.dates) * (_RULE if schedule.features.rules else _DATE)
    smoothing = (_SLANTED if model.diffusing < 4 else _SET_UP) * nodes * schedule.features.slanted
    return (nodes + _STEP_OVERHEAD) * (step * steps + _SET_UP) + _SET_UP * spots**2 + smoothing


def least_work(model: Model, option: Claim) -> float:
    """A bound on the work of the first solves, which takes no time to find."""
    jumps = model.jumps.intensity * option.maturity if model.jumps else 0
    changes = bisect_left(model.known_breaks, option.maturity)
    return _STEP_OVERHEAD * max(_FIRST_STEPS * max(fewest_dates(option), changes), jumps)
