"""The smile as each parameter varies, after Calabressi's figure 2.1.

The parameters that are held fixed are the figure's. The values that vary, T = 1 and r = 0 are not.
"""

import numpy as np

import mol
from mol import plot
from studies.reference import REFERENCE
from studies.report import Report, column, main

# The values of each parameter, and the feature of the smile that rises (1) or falls (−1) with it.
VARIED = {
    "rho": ("ρ", [-0.5, 0.0, 0.5], "skew", 1),
    "sigma": ("σ", [0.1, 0.3, 0.5], "curvature", 1),
    "kappa": ("κ", [1.0, 2.0, 5.0], "curvature", -1),
    "theta": ("θ", [0.01, 0.03, 0.05], "level", 1),
    "v": ("v", [0.01, 0.03, 0.05], "level", 1),
}


def features(model: mol.Heston, v: float) -> dict[str, float]:
    strikes = 100 * np.exp([-0.1, 0, 0.1])
    prices = mol.exact_strip(model, strikes, 1, s=100, v=v).value
    calls = [mol.Option(mol.Call(strike), 1) for strike in strikes]
    low, level, high = np.asarray(mol.implied_vol(prices, calls, s=100, r=0))
    return {"level": level, "skew": high - low, "curvature": high - 2 * level + low}


def smiles(report: Report) -> None:
    rows, strikes = [], np.linspace(75, 130, report.size(3, 45))
    with report.figure("smiles", 3, 2) as axes:
        for ax, (name, (symbol, values, *_)) in zip(axes, VARIED.items(), strict=False):
            for value in values:
                parameters = REFERENCE["calabressi_smiles"][name] | {name: value}
                v = parameters.pop("v")
                model = mol.Heston(**parameters, r=0)
                plot.smile(model, 1, ax, strikes=strikes, label=f"{symbol} = {value:g}", s=100, v=v)
                rows.append({"varied": name, "value": value} | features(model, v))
            above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
            ax.legend(**above, fontsize="x-small", frameon=False, columnspacing=1)
        axes[-1].remove()
    report.table("smiles", rows)
    for name, (*_, feature, sign) in VARIED.items():
        change = sign * np.diff(column(rows, feature, varied=name))
        report.expect(f"{'rise' if sign > 0 else 'fall'} of {feature} with {name}", change, low=0)
    flat = column(rows, "skew", varied="rho", value=0)
    report.expect("skew in log strike at rho = 0", abs(flat), high=1e-9)


if __name__ == "__main__":
    raise SystemExit(main(smiles))
