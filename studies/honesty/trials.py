"""`price` on random contracts, beside their references."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import mol
from studies.honesty import memory
from studies.honesty.references import Case, cases
from studies.report import Report, Row, column, doubts

TOL = 1e-4  # the default of `price`


def trial(case: Case, tol: float = TOL) -> Row:
    """`true` is the distance from the reference, and `proven` what its own error cannot explain."""
    began = time.process_time()
    with doubts() as heard:
        quote = mol.price(case.model, case.option, tol=tol, **case.state)
    true = abs(quote.value - case.value)
    return (
        {"model": case.model, "option": case.option, "state": case.state, "tol": tol}
        | {"reference": case.value, "reference error": case.error, "value": quote.value}
        | {"reported": quote.error, "true": true, "proven": max(true - case.error, 0.0)}
        | {"warns": bool(heard), "seconds": time.process_time() - began}
    )


def trials(report: Report, kind: str, count: int, tol: float = TOL) -> list[Row]:
    made = kind, report.seed, count
    found = memory.cases(*made) if kind in memory.KINDS else cases(*made, report.output)
    return [{"kind": kind, "index": i} | trial(case, tol) for i, case in enumerate(found)]


def summary(rows: Sequence[Row]) -> Row:
    """Of trials of one kind and tolerance."""
    tol = rows[0]["tol"]
    reported, true, proven, warns, seconds, blur = (
        column(rows, name)
        for name in ("reported", "true", "proven", "warns", "seconds", "reference error")
    )
    # An error that the reference cannot resolve says nothing of how far the estimate overshoots.
    resolved = true > blur
    return {
        "kind": rows[0]["kind"],
        "tol": tol,
        "contracts": len(rows),
        "honest": float(np.mean((proven <= tol) | warns)),
        "warn": float(warns.mean()),
        "worst": float(np.max(proven / np.maximum(reported, tol))),
        "reported/true": float(np.median(reported[resolved] / true[resolved]))
        if resolved.any()
        else None,
        "vague references": int(np.sum(blur > tol / 2)),
        "median s": float(np.median(seconds)),
        "longest s": float(seconds.max()),
    }


def scatter(ax: Any, groups: Mapping[str, Sequence[Row]]) -> None:
    """True against reported errors. Those above the line were understated."""
    for (label, rows), marker in zip(groups.items(), ".x+", strict=False):
        x, y = (np.maximum(column(rows, name), 1e-10) for name in ("reported", "true"))
        ax.loglog(x, y, marker, markersize=3, label=label)
    ax.axline((1e-5, 1e-5), (1e-3, 1e-3), color="0.4", linewidth=0.8)
    ax.set(xlabel="reported error", ylabel="true error")
    ax.legend(fontsize="small")
