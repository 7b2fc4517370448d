"""Convergence studies, and the comparison of schemes by work and precision."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from mol._analysis.cases import Case, Outcome, failures, report, run_cases
from mol._analysis.levels import Made, Maker, Solved, made, refinements
from mol._analysis.reference import QUANTITIES, Region, read_region, reference_values
from mol._analysis.results import Convergence, WorkPrecision
from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import Claim, read_claim
from mol._contracts.schedule import Schedule
from mol._equation.terms import Functions
from mol._exact.exact import exact
from mol._models.base import Model
from mol._models.states import keywords
from mol._solving.problem import Problem
from operators import Grid, checks
from operators.arrays import Array
from operators.host import may_underflow
from timesteppers import Scheme, SolverError, check_scheme

Schemes = Mapping[str, Scheme | None] | Sequence[Scheme | None]

# The arguments of `solve` that may be passed among the states.
_ASSEMBLING, _STEPPING = ("boundary", "upwind", "solver", "iteration"), ("grading", "constraint")
_REPEATS = 3  # of a solve, of which the quickest is the least disturbed
_LONG = 0.1  # seconds, after which noise matters too little to repeat it


def convergence(
    model: Model | Maker,
    option: Claim | None = None,
    *,
    scheme: Scheme | None = None,
    **study: Any,
) -> Convergence:
    """Errors, observed orders and times of one scheme under refinement.

    Parameters
    ----------
    model, option
        As for `work_precision`.
    scheme : Scheme, optional
        The default is that of `solve`.
    **study
        The states, and the other arguments of `work_precision`.

    Returns
    -------
    Convergence
        A table with `errors`, `orders`, `times` and `failures`.
    """
    if "schemes" in study:
        raise TypeError("convergence takes one scheme: give several schemes to work_precision")
    return work_precision(model, option, {"": scheme}, **study)[""]


@may_underflow
def work_precision(
    model: Model | Maker,
    option: Claim | Schemes | None = None,
    schemes: Schemes | None = None,
    *,
    refine: str = "both",
    levels: int = 4,
    ratio: float | None = None,
    shape: int | Sequence[int] | None = None,
    steps: int | None = None,
    order: int = 2,
    grid: Grid | Callable[[tuple[int, ...]], Grid] | None = None,
    costs: Costs | None = None,
    settings: Mapping[str, Any] | None = None,
    reference: Any = None,
    quantity: str = "value",
    region: Region | None = None,
    executor: Executor | None = None,
    terms: Functions = None,
    **state: Any,
) -> WorkPrecision:
    """Errors, observed orders and times of several schemes under refinement.

    A level that fails is listed in `failures`, with an AccuracyWarning. If all fail, the first
    error is raised.

    Parameters
    ----------
    model : Model or callable
        A function from a shape to a Problem may stand for the model and the option. It then decides
        the grid, the costs and the terms. With refine="time", a Problem will do.
    option : Option or Contract
        After such a function, the schemes may take this place.
    schemes : list or dict of Scheme
        A dict gives them names. None among them is the default of `solve`.
    refine : {"both", "space", "time"}, optional
        What is not refined keeps its first size.
    levels : int, optional
        How many, at least 2.
    ratio : float, optional
        By which each level is finer than the last: by default 2, or 1.5 from 3-D on.
    shape : int or sequence of int, optional
        The first level's nodes: by default 51, (33, 17), (25, 13, 9), or 11 on each of four axes.
    steps : int, optional
        The first level's steps: by default 16, or 100 if only space is refined.
    order : {2, 4}, optional
        As for `make_grid`.
    grid : callable or Grid, optional
        It makes a Grid from a shape, in place of `make_grid`. With refine="time", a Grid will do.
    costs, terms : optional
        As for `solve`.
    settings : dict, optional
        More arguments for `solve`.
    reference : str, array_like, Solution or callable, optional
        "exact", "self", the true values, a Solution, or a function of the states. By default it is
        "exact" if both are refined, nothing is edited and there is a formula. Else it is "self",
        which solves one level more.
    quantity : {"value", "delta", "gamma", "vega", "theta"}, optional
        Whose error is measured: the largest over the states and over `region`.
    region : dict, optional
        A (low, high) by state, as in {"s": (50, 150)}.
    executor : concurrent.futures.Executor, optional
        As for `sweep`. Workers that share a machine slow one another, so compare times without one.
    **state : array_like
        The states, and any memory, at which to measure. They broadcast. `boundary`, `upwind`,
        `solver`, `iteration`, `grading` and `constraint` go to `solve`.

    Returns
    -------
    WorkPrecision
        A table, and by name each scheme's study, as `convergence` returns it.
    """
    checks.choice("refine", refine, ("space", "time", "both"))
    checks.choice("quantity", quantity, QUANTITIES)
    checks.instance("settings", settings or {}, Mapping, "a dict of arguments for solve")
    subject: Solved | Made
    if callable(model) or isinstance(model, Problem):
        option, schemes = (None, cast(Schemes, option)) if schemes is None else (option, schemes)
        _check_left_to_make(order, option, grid, costs, terms, *map(state.get, _ASSEMBLING))
        names = [name for name in (*state, *(region or ())) if name not in _STEPPING]
        subject = made(model, shape, refine, names)
        shape = subject.shape
    else:
        state, terms = keywords(model, state, terms=terms)
        subject = Solved(model, read_claim(option), read_costs(costs), terms)
    named, about = _read_schemes(schemes), (subject.model, subject.option, subject.costs)
    space = Schedule(subject.model, subject.option).space
    passed = {*_ASSEMBLING, *_STEPPING} & set(state) - set(space.names)
    settings = {**(settings or {}), **{name: state.pop(name) for name in passed}}
    memory = {name: state.pop(name) for name in space.readers if name in state}
    points: Case = space.read(read_region(subject.model, region, state) | memory)
    if reference is None and (refine != "both" or subject.edited):
        reference = "self"  # the error of what is not refined cancels between levels
    if isinstance(subject, Solved) and terms and (reference is exact or str(reference) == "exact"):
        raise ValueError("reference cannot be exact with terms, which no formula knows of")
    truth = reference_values(*about, reference, quantity, points)

    levels = checks.integer("levels", levels, 2) + (truth is None)
    shapes, counts = refinements(space, refine, levels, ratio, shape, steps)
    if isinstance(subject, Solved):
        grids = subject.grids(shapes, grid, order, points, refine)
        places, shapes = list[Any](grids), [g.shape for g in grids]
    else:
        places, shapes = shapes, subject.shapes(shapes)
    resolution = np.array(counts if refine == "time" else [shape[0] - 1 for shape in shapes])
    if np.any(np.diff(resolution) <= 0):
        raise ValueError("grid must return more nodes for a larger shape")

    measure = partial(_measure, subject, settings, places[0], quantity, points)
    runs = _run_all(measure, named, list(zip(places, shapes, counts, strict=True)), executor)
    return WorkPrecision(
        {name: _study(refine, resolution, *own, truth) for name, own in runs.items()}
    )


def _check_left_to_make(order: int, *others: Any) -> None:
    if order != 2 or any(one is not None for one in others):
        raise TypeError(
            "option, grid, order and costs belong in the function that makes problems, as do "
            f"terms, {', '.join(_ASSEMBLING)}"
        )


def _run_all(
    measure: Callable[..., Any],
    schemes: Mapping[str, Any],
    levels: Sequence[tuple[Any, tuple[int, ...], int]],
    executor: Executor | None,
) -> dict[str, tuple[list[Case], list[Outcome]]]:
    """By scheme, the label and the outcome of each level: a grid or a shape to solve on, its shape,
    and its steps. It warns of failures, and raises if there is nothing else."""
    cases = [{"scheme": s, "place": x, "steps": n} for s in schemes.values() for x, _, n in levels]
    outcomes = run_cases(measure, cases, executor)
    errors = [one.error for one in outcomes if one.error is not None]
    if len(errors) == len(cases):
        raise errors[0]
    labels: list[Case] = [
        ({"scheme": name} if name else {}) | {"shape": shape, "steps": n}
        for name in schemes
        for _, shape, n in levels
    ]
    report(labels, outcomes)
    own = (slice(start, start + len(levels)) for start in range(0, len(cases), len(levels)))
    return {name: (labels[k], outcomes[k]) for name, k in zip(schemes, own, strict=True)}


def _read_schemes(schemes: Any) -> dict[str, Any]:
    if isinstance(schemes, list | tuple):
        names = list(map(_name, schemes))
        if len(set(names)) < len(names):
            names = list(map(repr, schemes))
        schemes = dict(zip(names, schemes, strict=True))
    checks.instance("schemes", schemes, Mapping, "a list of schemes, or a dict of them by name")
    if not schemes:
        raise ValueError("schemes must hold at least one scheme")
    for scheme in schemes.values():
        if scheme is not None:
            check_scheme(scheme)
    return {str(name): scheme for name, scheme in schemes.items()}


def _name(scheme: Scheme) -> str:
    inner = f"({_name(scheme.scheme)})" if hasattr(scheme, "scheme") else ""
    return "default" if scheme is None else type(scheme).__name__ + inner


def _measure(
    subject: Solved | Made,
    settings: Case,
    coarsest: Any,
    quantity: str,
    points: Case,
    place: Any,
    **case: Any,
) -> tuple[Any, float]:
    """The quantity and the seconds. A few untimed steps first load or compile the kernels."""
    with suppress(SolverError):
        subject.solver(coarsest)(scheme=case["scheme"], steps=3, **settings)
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _LONG:
        run = subject.solver(place)  # afresh, so that no run inherits factorisations
        began = time.perf_counter()
        solution = run(**case, **settings)
        times.append(time.perf_counter() - began)
    if (value := getattr(solution.quote(**points), quantity)) is None:
        raise ValueError(f"quantity {quantity!r} does not apply to this model")
    return value, min(times)


def _study(
    refine: str, resolution: Array, cases: list[Case], outcomes: list[Outcome], truth: Array | None
) -> Convergence:
    solved = {i: o.value for i, o in enumerate(outcomes) if o.error is None}
    values = {i: value for i, (value, _) in solved.items()}
    if truth is None:
        errors = _self_errors(resolution, values)
    else:
        errors = {i: np.max(abs(value - truth)) for i, value in values.items()}
    rows = list(errors)
    return Convergence(
        refine,
        [cases[i]["shape"] for i in rows],
        np.array([cases[i]["steps"] for i in rows], int),
        resolution[rows],
        np.array([values[i] for i in rows]),
        np.array([errors[i] for i in rows]),
        np.array([solved[i][1] for i in rows]),
        truth is None,
        failures(cases, outcomes),
    )


def _self_errors(n: Array, values: dict[int, Any]) -> dict[int, float]:
    """If the error is C/n^p, the change to a finer level m is the error times 1 − (n/m)^p."""
    pairs = list(pairwise(values))
    changes = [float(np.max(abs(values[i] - values[j]))) for i, j in pairs]
    p = 1.0
    if len(pairs) > 1 and changes[-1] and changes[-2]:
        i, j = pairs[-2]
        p = max(math.log(changes[-2] / changes[-1]) / math.log(n[j] / n[i]), 0.5)
    return {i: d / (1 - (n[i] / n[j]) ** p) for (i, j), d in zip(pairs, changes, strict=True)}
