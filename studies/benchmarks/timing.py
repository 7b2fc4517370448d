"""Timing on a machine whose speed drifts, and the verdict on a target."""

import sys
import time
from collections.abc import Callable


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


class Targets:
    """Prints each figure beside its target, and makes the process fail if one is missed."""

    def __init__(self, title: str) -> None:
        print(f"\n{title}", flush=True)
        self.missed = False

    def check(self, what: str, figure: float, low: float = 0, high: float = float("inf")) -> None:
        met = low <= figure <= high
        self.missed |= not met
        target = f"at least {low:g}" if low else f"at most {high:g}"
        print(f"  {what}: {figure:.3g} ({target}: {'met' if met else 'MISSED'})", flush=True)

    def exit(self) -> None:
        sys.exit(self.missed)
