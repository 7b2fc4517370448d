"""Orders, costs and stability of schemes."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import timesteppers
from mol._analysis.results import Convergence
from mol.plot._axes import DASHES, GUIDE, LEGEND, axes, curve, legend
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from timesteppers import Scheme

Studies = Convergence | Mapping[str, Convergence]


@may_underflow
def convergence(
    studies: Studies, ax: Any = None, *, slopes: ArrayLike | None = None, **style: Any
) -> Any:
    """Draw the error against the resolution.

    Parameters
    ----------
    studies : Convergence, or a mapping of them by name
        What `mol.convergence` or `mol.work_precision` returns.
    ax : Axes, optional
        By default, those of a new figure.
    slopes : array_like, optional
        The orders of the dashed reference lines. By default, the nearest to each observed order.
    **style
        Properties of matplotlib's lines.

    Returns
    -------
    Axes
    """
    from matplotlib.legend import Legend

    ax, drawn = _errors(studies, "resolution", ax, style)
    ending = [study for study in drawn if study.orders.size and study.errors[-1] > 0]
    if slopes is None:
        slopes = [round(p) for study in ending if (p := study.orders[-1]) > 0.5]
    orders = np.unique(checks.reals("slopes", slopes)).tolist() if ending else []
    guides = []
    for p, dashes in zip(orders, cycle(DASHES[1:])):
        nearest = min(ending, key=lambda s: (round(abs(s.orders[-1] - p)), s.errors[-1]))
        n = nearest.resolution[-3:]
        line = nearest.errors[-1] / 2.5 * (n[-1] / n) ** p
        guides += ax.plot(n, line, linestyle=dashes, color="0.4", linewidth=0.9, label=GUIDE)
    if guides:  # a legend finds a free place, where a label beside its line may not
        ax.add_artist(Legend(ax, guides, [f"order {p:g}" for p in orders], **LEGEND))
    if drawn:
        ticks = drawn[0].resolution[:: 1 + drawn[0].resolution.size // 7]
        ax.set_xticks(ticks, map(str, ticks))
        ax.set_xticks([], minor=True)
    in_time = all(study.refine == "time" for study in drawn)
    ax.set(xlabel="time steps" if in_time else "cells along the first axis")
    return ax


@may_underflow
def work_precision(studies: Studies, ax: Any = None, **style: Any) -> Any:
    """Draw the error against the time of a solve, for each scheme.

    Parameters
    ----------
    studies : Convergence, or a mapping of them by name
        What `mol.convergence` or `mol.work_precision` returns.
    ax : Axes, optional
        By default, those of a new figure.
    **style
        Properties of matplotlib's lines.

    Returns
    -------
    Axes
    """
    from matplotlib.ticker import NullFormatter

    ax, _ = _errors(studies, "times", ax, style)
    low, high = ax.get_xlim()
    if high > 10 * low:
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:  # the usual labels of a short logarithmic axis overlap
        ticks = [float(f"{x:.2g}") for x in np.geomspace(low, high, 7)[1::2]]
        ax.set_xticks(ticks, map("{:g}".format, ticks))
        ax.set_xticks([], minor=True)
    ax.set(xlabel="seconds")
    return ax


def _errors(
    studies: Studies, against: str, ax: Any, style: Mapping[str, Any]
) -> tuple[Any, list[Convergence]]:
    named = studies if isinstance(studies, Mapping) else {"": studies}
    for study in named.values():
        checks.instance("studies", study, Convergence, "what convergence or work_precision returns")
    named = {name: study for name, study in named.items() if study.errors.any()}
    ax = axes(ax, 2.7 + 0.15 * len(named) * (len(named) > 1))
    for name, study in named.items():
        errors = np.ma.masked_equal(study.errors, 0)
        curve(ax, getattr(study, against), errors, marked=True, **{"label": name, **style})
    estimated = any(study.estimated for study in named.values())
    ax.set(xscale="log", yscale="log", ylabel="estimated error" if estimated else "error")
    # The names of schemes are long, and inside the axes they would hide the lines.
    legend(ax, loc="lower center", bbox_to_anchor=(0.45, 1))
    return ax, list(named.values())


@may_underflow
def stability_region(
    scheme: Scheme,
    ax: Any = None,
    *,
    split: Callable[[Array], Sequence[ArrayLike]] = lambda z: (0, z / 2, z / 2),
    real: tuple[float, float] = (-7, 5),
    imag: tuple[float, float] = (-6, 6),
) -> Any:
    """Draw the modulus of the amplification factor, shaded where it is at most 1.

    Parameters
    ----------
    scheme : Scheme
    ax : Axes, optional
        By default, those of a new figure.
    split : callable, optional
        It gives the (z0, z1, …) of `amplification` for an array of z: by default (0, z/2, z/2).
    real, imag : (float, float), optional
        The window of z, which is the step times an eigenvalue.

    Returns
    -------
    Axes
    """
    ends = checks.increasing("real", real, 2), checks.increasing("imag", imag, 2)
    x, y = (np.linspace(end[0], end[-1], 200) for end in ends)
    g = np.minimum(abs(timesteppers.amplification(scheme, *split(x + 1j * y[:, None]))), 1e3)
    height = np.clip(0.6 + 2 * np.ptp(y) / np.ptp(x), 1.4, 3.4)
    ax, one = axes(ax, height), 1 + 1e-9
    shades = ax.contourf(x, y, g, levels=[0, 0.2, 0.4, 0.6, 0.8, one], cmap="Blues_r", vmax=1.3)
    if g.min() < one < g.max():
        ax.contour(x, y, g, levels=[one], colors="black", linewidths=1)
    ax.axhline(0, color="0.5", linewidth=0.5)
    ax.axvline(0, color="0.5", linewidth=0.5)
    # An inset follows the axes, whose height the equal scales may shrink.
    bar = ax.inset_axes((1.04, 0, 0.05, 1))
    ax.figure.colorbar(shades, cax=bar, ticks=[0, 1] if height < 2 else None, label="amplification")
    ax.set(xlabel="Re $z$", ylabel="Im $z$", xlim=x[[0, -1]], ylim=y[[0, -1]], aspect=1)
    return ax


@may_underflow
def spectrum(system: timesteppers.System, ax: Any = None, **options: Any) -> Any:
    """Draw the eigenvalues, on a real axis that is logarithmic beyond ±1.

    Parameters
    ----------
    system : System or Problem
    ax : Axes, optional
        By default, those of a new figure.
    **options
        `t`, `u` and `dense`, as for `mol.spectrum`.

    Returns
    -------
    Axes
    """
    values, ax = timesteppers.spectrum(system, **options), axes(ax)
    ax.set_xscale("symlog", linthresh=1)
    ax.plot(values.real, values.imag, ".", markersize=3)
    ax.axvline(0, color="0.5", linewidth=0.5)
    ax.xaxis.get_major_locator().set_params(numticks=5)
    ax.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    return ax
