"""Timing on a machine whose speed drifts, and the printing of figures."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from studies.report import doubts


def race(*jobs: Callable[[], object], rounds: int = 3, seconds: float = 0.5) -> list[float]:
    """The best warm time of each job. They take turns, so that they meet the same conditions."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            turn_ends = time.perf_counter() + seconds
            while (start := time.perf_counter()) < turn_ends:
                job()
                best[i] = min(best[i], time.perf_counter() - start)
    return best


class Figures:
    """Prints what was measured. Only a wrong number makes the process fail, never a time."""

    def __init__(self, title: str) -> None:
        print(f"\n{title}", flush=True)
        self.wrong = False

    def show(self, what: str, figure: float) -> None:
        print(f"  {what}: {figure:.3g}", flush=True)

    def check(self, what: str, error: float, tolerance: float) -> None:
        right = abs(error) <= tolerance
        self.wrong |= not right
        print(
            f"  {what}: {error:.1e}{'' if right else f' is WRONG, above {tolerance:g}'}", flush=True
        )

    def verify(self, what: str, job: Callable[[], Any], value: Any, tolerance: float) -> float:
        """The seconds of a first run of `job`. Its result must be right, with no warning."""
        began = time.perf_counter()
        with doubts() as heard:
            found = job()
        seconds = time.perf_counter() - began
        error = np.max(np.abs(getattr(found, "value", found) - np.asarray(value)))
        self.check(f"{what}, error", error, tolerance)
        for warning in heard:
            self.wrong = True
            print(f"    WARNS: {warning.message}", flush=True)
        return seconds

    def timed(self, what: str, job: Callable[[], Any], value: Any, tolerance: float) -> float:
        """Verify `job`, and return its best time. The longer it takes, the fewer the repeats."""
        first = self.verify(what, job, value, tolerance)
        rounds = 2 if first < 1 else 1 if first < 20 else 0
        return min(first, *race(job, rounds=rounds, seconds=0.2))

    def units(
        self, what: str, job: Callable[[], Any], value: Any, tolerance: float, unit: float
    ) -> float:
        """Verify `job`, and show its time as a multiple of `unit`."""
        seconds = self.timed(what, job, value, tolerance)
        self.show(f"  {1e3 * seconds:.0f} ms; units", seconds / unit)
        return seconds / unit

    def exit(self) -> None:
        sys.exit(self.wrong)
