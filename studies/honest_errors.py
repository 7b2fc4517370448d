"""Is the error that `price` reports honest? Random contracts, against independent references.

`--kind american` runs one kind. The references are kept in the output folder for the next run.
"""

import argparse
import math
from collections.abc import Iterable
from functools import partial, update_wrapper

import numpy as np

from studies.honesty.trials import TOL, scatter, summary, trials
from studies.report import Report, Row, main

# How many contracts of each kind, in a quick and in a full run.
COUNTS = {
    "european": (6, 200),
    "american": (1, 100),
    "strikes": (1, 100),
    "dividends": (1, 96),
    "bermudan": (2, 100),
    "barrier": (2, 100),
    "dated_barrier": (1, 100),
    "market": (3, 100),
    "jumps": (3, 100),
    "two_assets": (2, 50),
    "whole_memory": (2, 50),
    "continuous_memory": (2, 60),
}
# The Europeans go far beyond what markets show, so at the tightest tolerance any number may warn.
MAY_WARN = {"european": {1e-3: 0.03, 1e-5: 1.0}, "continuous_memory": {1e-3: 0.03}}


def honest_errors(report: Report, kinds: Iterable[str] = COUNTS) -> None:
    found: dict[str, dict[str, list[Row]]] = {kind: {} for kind in kinds}
    summaries = []
    for kind, groups in found.items():
        for tol, may_warn in MAY_WARN.get(kind, {TOL: 0.03}).items():
            label = f"tol = {tol:g}"
            groups[label] = trials(report, kind, report.size(*COUNTS[kind]), tol)
            summaries.append(row := summary(groups[label]))
            report.note(f"{kind}, {label}")
            report.expect(f"{kind}: share within tol, or with a warning", row["honest"], low=0.99)
            report.expect(f"{kind}: true error over max(reported, tol)", row["worst"], high=2)
            report.expect(f"{kind}: share that warn", row["warn"], high=may_warn)
    rows = [row for groups in found.values() for group in groups.values() for row in group]
    report.expect("all: share that warn", np.mean([row["warns"] for row in rows]), high=0.01)
    honest = [row["warns"] or row["proven"] <= row["tol"] for row in rows]
    report.expect("all: share within tol, or with a warning", np.mean(honest), low=0.995)
    report.table("honest_errors", rows, show=False)
    report.table("honest_errors_by_kind", summaries)
    columns = min(len(found), 4)
    with report.figure("honest_errors", columns, math.ceil(len(found) / columns)) as axes:
        for ax, (kind, groups) in zip(axes if columns > 1 else [axes], found.items(), strict=False):
            scatter(ax, groups)
            ax.set_title(kind.replace("_", " "))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--kind", choices=COUNTS, action="append")
    chosen, others = parser.parse_known_args()
    study = update_wrapper(partial(honest_errors, kinds=chosen.kind or COUNTS), honest_errors)
    raise SystemExit(main(study, argv=others))
