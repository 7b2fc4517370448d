"""Heston with early exercise or a barrier: `solve` on ever finer grids that are laid out by hand.

Nothing here is shared with the way in which `price` chooses its domain, nodes or steps.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

import mol
from operators import clustered_nodes

RATIO = 1.5  # of the nodes on each axis, and of the steps, from one grid to the next
WANTED = 2e-5  # the error above which a fourth or fifth grid is tried
MOST_WORK = 7e7  # nodes times steps after which none is: the next grid would take ten seconds


def _grid(model: Any, option: mol.Option, s: float, v: float, scale: float) -> mol.Grid:
    T, barrier = option.maturity, option.barrier
    level = max(v, model.theta)
    memory = -math.expm1(-model.kappa * T) / model.kappa
    tail = model.sigma**2 * memory / 2  # the variance's law falls like exp(−v / tail)
    v_max = (math.sqrt(level) + math.sqrt(16 * tail)) ** 2
    spread = math.sqrt(level * T)
    reach = 7 * spread + 5 * model.sigma * math.sqrt(memory * T)
    ends = [math.log(s) - reach, math.log(s) + reach]
    kinks = [math.log(kink) for kink in option.payoff.kinks]
    clusters = [(kink, spread / (4 if option.early_exercise else 2)) for kink in kinks]
    through = []
    for side, wall in enumerate((barrier.lower, barrier.upper) if barrier else ()):
        if wall:
            clusters.append((math.log(wall), spread / 100))
            if option.continuous_barrier:
                ends[side] = math.log(wall)
            else:
                through.append(math.log(wall))
    centers, widths = zip(*clusters, (math.log(s), spread), strict=True)
    length = np.ptp(np.arcsinh((np.array(ends)[:, None] - centers) / widths).sum(axis=1))
    count = round(scale * (160 if option.early_exercise else 30 + 5 * length))
    spots = np.exp(clustered_nodes(ends[0], ends[1], count, centers, widths, through))
    if barrier and option.continuous_barrier:
        spots[0], spots[-1] = barrier.lower or spots[0], barrier.upper or spots[-1]
    # A barrier makes a layer at v = 0, while the exercise boundary crosses every variance.
    count, width = (75, level / 8) if option.exercise == "american" else (44, level / 60)
    variances = clustered_nodes(0, v_max, round(count * scale), [0, v], [width, level])
    return mol.Grid(s=spots, v=variances, order=4)


def _solve(model: Any, option: mol.Option, s: float, v: float, scale: float) -> tuple[float, int]:
    """The price, extrapolated in time, and the work that it took."""
    grid, T = _grid(model, option, s, v, scale), option.maturity
    scheme: Any = mol.Rannacher(mol.ModifiedCraigSneyd())
    american = option.exercise == "american"
    gaps = list(pairwise([0, *option.dates, T]))
    count = math.ceil(scale * max((130 if american else 70) / len(gaps), 8 / len(gaps) ** 0.25))

    def run(count: int) -> float:
        shares = np.linspace(1, 0, count + 1)[1:] ** (2 if american else 1.5)
        times = np.concatenate([[0], *(b - (b - a) * shares for a, b in gaps)])
        return float(mol.solve(model, option, grid=grid, scheme=scheme, steps=times)(s=s, v=v))

    return (4 * run(2 * count) - run(count)) / 3, 3 * count * len(gaps) * grid.size


def ladder(model: Any, option: mol.Option, s: float, v: float) -> tuple[float, float]:
    """The price and its error. The changes from grid to grid are continued as a geometric tail."""
    values = [_solve(model, option, s, v, scale)[0] for scale in (1, RATIO)]
    for level in 2, 3, 4:
        value, work = _solve(model, option, s, v, RATIO**level)
        values.append(value)
        first, last = np.diff(values[-3:])
        error = max(abs(last), abs(first) / RATIO**4) / 2
        if error <= WANTED or work > MOST_WORK:
            break
    ratio = np.clip(last / first, 0, 0.5) if first else 0.0
    return value + last * ratio / (1 - ratio), error
