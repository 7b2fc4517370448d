"""A calibration beside its quotes."""

from typing import Any

import numpy as np

from mol._pricing.fit import Fit
from mol.plot._axes import axes, legend


def fit(fit: Fit, ax: Any = None) -> Any:
    from matplotlib import colormaps

    used = ~np.ma.getmaskarray(fit.residuals)
    options, quotes, residuals = fit.options[used], fit.quotes[used], fit.residuals[used]
    strikes = np.array([np.mean(getattr(one.payoff, "kinks", ()) or np.nan) for one in options])
    maturities = sorted({one.maturity for one in options})
    ax, lines = axes(ax), dict[tuple[float, Any], list[int]]()
    for i in np.argsort(strikes):  # calls and puts share a smile, but not a curve of prices
        kind = fit.unit == "prices" and (
            type(options[i].payoff),
            getattr(options[i], "exercise", 0),
        )
        lines.setdefault((options[i].maturity, kind), []).append(i)
    for T, color in zip(maturities, np.linspace(0, 0.9, len(maturities)), strict=True):
        style = {"color": colormaps["viridis"](color), "markersize": 2, "linewidth": 0.8}
        for j, line in enumerate(line for key, line in lines.items() if key[0] == T):
            ax.plot(strikes[line], quotes[line], "o", **style)
            mark, label = "-" if line[1:] else "+", None if j else f"T = {T:.2g}"
            ax.plot(strikes[line], (quotes + residuals)[line], mark, label=label, **style)
    ax.set(xlabel="strike", ylabel="price" if fit.unit == "prices" else "implied volatility")
    legend(ax, ncols=1 + (len(maturities) > 4))
    return ax
