"""The race that several scripts run: their scheme against modified Craig-Sneyd, in time alone."""

from collections.abc import Mapping
from typing import Any

import mol
from studies.reference import heston_case
from studies.report import Report

MODEL, CALL, STATE, _ = heston_case("case_2")
WHERE: dict[str, Any] = {"region": {"s": (70, 130)}, "v": STATE["v"]}


def heston(report: Report) -> mol.Problem:
    shape = report.size((30, 15), (100, 50))
    return mol.discretize(MODEL, CALL, mol.make_grid(MODEL, CALL, shape, **STATE))


def race(report: Report, name: str, schemes: Mapping[str, mol.Scheme]) -> Mapping[str, Any]:
    """A convergence study for each of `schemes` and for "MCS". Their table is filed as `name`."""
    studies = mol.work_precision(
        MODEL,
        CALL,
        {**schemes, "MCS": mol.Rannacher(mol.ModifiedCraigSneyd())},
        refine="time",
        grid=heston(report).grid,
        steps=32,
        levels=report.size(2, 5),
        **WHERE,
    )
    rows = [
        {"scheme": scheme, "steps": n, "error": error, "seconds": seconds}
        for scheme, study in studies.items()
        for n, error, seconds in zip(study.steps, study.errors, study.times, strict=True)
    ]
    report.table(name, rows)
    return studies
