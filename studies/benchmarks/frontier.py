"""Error against time: `price` at falling tolerances, and QuantLib on growing grids."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import mol
from studies.benchmarks.timing import race
from studies.honesty.references import Case
from studies.report import Report

TOLERANCES = (1e-2, 1e-3, 1e-4)
Engine = Callable[..., float]


def _ours(case: Case, tol: float) -> tuple[float, float]:
    job = partial(mol.price, case.model, case.option, tol=tol, **case.state)
    return job().value, race(job, rounds=1, seconds=0.3)[0]


def _theirs(case: Case, engine: Engine, shape: tuple[int, int]) -> tuple[float, float]:
    began = time.perf_counter()
    value = engine(case.model, case.option, shape, shape[1], **case.state)
    return value, time.perf_counter() - began


def frontier(
    name: str, panels: Mapping[str, tuple[Case, Engine, Sequence[tuple[int, int]]]]
) -> None:
    """Draw name.png. Each panel has a contract, and QuantLib's engine with the shapes to try."""
    with Report().figure(name, len(panels)) as axes:
        for ax, (title, (case, engine, shapes)) in zip(axes, panels.items(), strict=True):
            curves: dict[tuple[str, str], Any] = {
                ("molpde", "o-"): [_ours(case, tol) for tol in TOLERANCES],
                ("QuantLib", "s--"): [_theirs(case, engine, shape) for shape in shapes],
            }
            for (label, style), points in curves.items():
                # No error is drawn below that of the reference.
                errors = [max(abs(value - case.value), case.error) for value, _ in points]
                ax.loglog([1e3 * seconds for _, seconds in points], errors, style, label=label)
            print(f"  {title}: QuantLib on {shapes[-1]} errs by {errors[-1]:.1e}", end="")
            print(f" in {points[-1][1]:.2f} s", flush=True)
            ax.set(title=title, xlabel="time (ms)")
        axes[0].set_ylabel("error in the price")
        axes[0].figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2
        )
