"""Which steps of a run are replayed, and from which record."""

import math
import weakref
from bisect import bisect_left
from collections import Counter
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from operators.arrays import Array
from timesteppers._replay.program import Program
from timesteppers._replay.stand_ins import Stage, Varying
from timesteppers._replay.tape import Register, Tape
from timesteppers._schemes.protocol import Stepper, is_pure
from timesteppers._schemes.wrappers import DampedRun
from timesteppers._stepping.constraints import Constraint, Projection
from timesteppers._stepping.diffused import Diffused
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._stepping.swept import Swept
from timesteppers._stepping.walk import Walk
from timesteppers._systems.parts import LinearPart
from timesteppers._systems.piecewise import Piecewise
from timesteppers._systems.system import LinearSystem, System

_COST = 8  # steps whose Python takes as long as a recording
_TRIALS = 4  # recordings that may be made before any has paid for itself
_AHEAD = 4096  # steps that one recording serves at most, since it has numbers for each
_KEPT = 6  # recordings, each of which holds its own stages and factorisations
_CONSTRAINTS = Diffused, Projection, Swept  # whose memory is None, or a tuple of flat arrays
_METHODS = "solve", "about", "increment"  # which a user may have replaced on one object


class _Recording:
    """A stepper's step, for those steps from `start` on that take the same branches.

    `program` is None if they cannot be replayed. A constraint's memory has `carried` arrays.
    """

    def __init__(self, walk: Walk, stepper: Stepper, start: int, t: Array, dt: Array) -> None:
        self.stepper, self.carried, self.start = stepper, len(walk.memory or ()), start
        self.program: Program | None = None
        tape = Tape(t.size, walk.u.size, partial(_is_source, walk.system))
        # A true fault of the step is raised again when that is taken in the plain way.
        with suppress(Exception), np.errstate(all="raise", under="ignore"):
            self._record(tape, walk, Varying(tape, t), Varying(tape, dt))
        tape.finished = True
        self._ends = [*np.flatnonzero(~tape.valid).tolist(), t.size]
        kept = weakref.ref(tape)
        del tape  # only a stand-in that the step has kept holds it now
        if self.program and kept():
            # A replay would never read what was kept. A plain step raises if it does.
            now, size = t.item(0), dt.item(0)
            walk.moved(
                stepper, walk.system.about(now, walk.u, size), now, walk.u, size, walk.memory
            )

    def _record(self, tape: Tape, walk: Walk, t: Any, dt: Any) -> None:
        given = walk.u, *(walk.memory or ())
        inputs = [Register(tape.size) for _ in given]
        u, *memory = (
            Stage(tape, x.shape, [(1.0, register)])
            for x, register in zip(given, inputs, strict=True)
        )
        system = walk.system.about(t, u, dt)  # type: ignore[arg-type]
        new, carried = walk.moved(self.stepper, system, t, u, dt, tuple(memory) or None)  # type: ignore[arg-type]
        found: Any = new, *(carried or ())
        outputs: list[Register] = []
        for stage in found:
            values = stage.stored()
            written = any(values is r for call in tape.calls for r in call.results)
            outputs.append(values if written and values not in outputs else stage.formed())
        if not tape.refused:
            program = Program(tape, inputs, outputs)
            shapes = [stage.shape for stage in found]
            self._states = [
                [row.reshape(shape) for row, shape in zip(side, shapes, strict=True)]
                for side in program.states
            ]
            self.program = program

    def reach(self, n: int) -> int:
        """For how many steps it holds from the n-th on."""
        k = n - self.start
        return self._ends[bisect_left(self._ends, k)] - k if k < self._ends[-1] else 0

    def play(self, walk: Walk, n: int, count: int) -> int:
        """Take up to `count` steps from the n-th on, and return how many that were."""
        assert self.program
        k, before = n - self.start, self._states[(n - self.start) % 2]
        if walk.u is not before[0]:
            if walk.u.dtype != float:  # an event may have made it complex
                return 0
            for row, values in zip(before, (walk.u, *(walk.memory or ())), strict=True):
                row[...] = values
        end = self.program.run(k, k + min(count, self.program.longest))
        if end > k:
            walk.u, *memory = self._states[end % 2]
            walk.memory, walk.old = tuple(memory) or None, self._states[1 - end % 2][0]
        return end - k


class Replay:
    """For steps that begin at the times t and have the sizes dt, in one run or several."""

    def __init__(self, t: Array, dt: Array) -> None:
        self._t, self._dt = t, dt
        self._recordings: list[_Recording] = []
        self._credit, self._lent = _TRIALS * _COST, False
        self._plain = Counter[int]()  # by stepper, the steps that it took before it was recorded

    def advance(self, walk: Walk, n: int, most: int) -> int:
        """Replay up to `most` steps from the n-th on. If that returns 0, take a plain step."""
        run: Any = walk.stepper
        stepper, lasts = run, math.inf
        if type(run) is DampedRun:
            stepper, lasts = (run.damper, run.remaining) if run.remaining else (run.stepper, lasts)
        if walk.obstacle and walk.memory is None and hasattr(walk.constraint, "at_rest"):
            walk.memory = walk.constraint.at_rest(self._t.item(n), walk.u, walk.obstacle)
        recording, count = self._find(walk, stepper, n, lasts)
        taken = recording.play(walk, n, min(count, most, lasts)) if count else 0  # type: ignore[union-attr, arg-type]
        if taken:
            self._credit += taken
            walk.taken = self._t.item(n + taken - 1), self._dt.item(n + taken - 1)
            if lasts < math.inf:
                run.remaining -= taken
        elif self._lent:  # a plain step may keep its arguments, and a program overwrites its own
            walk.u = walk.u.copy()
            walk.memory = walk.memory and tuple(map(np.copy, walk.memory))
        self._lent = bool(taken)
        return taken

    def _find(
        self, walk: Walk, stepper: Stepper, n: int, lasts: float
    ) -> tuple[_Recording | None, int]:
        """A recording, and how many steps it can take."""
        carried = len(walk.memory or ())
        for known in self._recordings:
            if known.stepper is stepper and known.carried == carried and (count := known.reach(n)):
                return known, count if known.program else 0
        if self._credit < _COST or not is_pure(stepper) or walk.u.dtype != float:
            return None, 0
        # The few steps that damp are worth recording only in a run that restarts often.
        self._plain[id(stepper)] += 1
        if self._plain[id(stepper)] + min(lasts, self._t.size - n) <= _COST:
            return None, 0
        self._credit -= _COST
        new = _Recording(walk, stepper, n, self._t[n : n + _AHEAD], self._dt[n : n + _AHEAD])
        self._recordings = [new, *self._recordings[: _KEPT - 1]]
        return new, new.reach(n) if new.program else 0


def can_replay(system: System, obstacle: Obstacle | None, constraint: Constraint) -> bool:
    """Whether all but the scheme is the library's own code, and stays the same from step to step.

    Only sources and the data at the edges may move.
    """
    if obstacle is None:
        return _is_steady(system)
    fixed = not (obstacle.moves or callable(obstacle.diffusivity) or callable(obstacle.drift))
    return fixed and type(constraint) in _CONSTRAINTS and _is_steady(system)


def _is_source(system: Any, source: object) -> bool:
    """Whether it belongs to a part of that steady system."""
    if type(system) is Piecewise:
        return any(_is_source(one, source) for one in system.systems)
    parts = system.whole, system.explicit, *system.implicit, system.stiff
    return any(type(part) is LinearPart and part.at(0.0).b is source for part in parts)


def _is_steady(system: System) -> bool:
    if type(system) is Piecewise:
        return all(map(_is_steady, system.systems))
    if type(system) is not LinearSystem or not vars(system).keys().isdisjoint(_METHODS):
        return False
    return all(
        type(part) is LinearPart
        and not (part.varies or part.solver)
        and vars(part).keys().isdisjoint(_METHODS)
        for part in (system.whole, system.explicit, *system.implicit)
    )
