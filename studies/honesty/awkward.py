"""Inputs that are hard on a refinement: slow to converge, or apt to seem converged too soon."""

from typing import Any, NamedTuple

import numpy as np

import mol
from mol import BlackScholes, Call, Costs, Dividend, Heston, KnockOut, Option, Put

MONTHLY = [month / 12 for month in range(1, 13)]


class Awkward(NamedTuple):
    """`value` is known to within `trusted`. The `arguments` are for `price`; a spot is 100."""

    model: Any
    option: Option
    arguments: dict[str, Any]
    value: float
    trusted: float
    may_warn: bool = False

    def price(self) -> mol.Quote:
        spot: dict[str, Any] = {"s": 100} if self.model.assets == 1 else {}
        return mol.price(self.model, self.option, **spot | self.arguments)


def ssvi(s: Any, t: float) -> Any:
    """Dupire's volatility for Gatheral and Jacquier's SSVI surface. It is unbounded as t → 0."""
    t, rho = max(t, 1e-8), -0.7
    k, theta = np.log(s / 100) - 0.02 * t, 0.04 * t
    phi = 1 / np.sqrt(theta * (1 + theta))
    root = np.sqrt((phi * k + rho) ** 2 + 1 - rho**2)
    w = theta / 2 * (1 + rho * phi * k + root)
    w_k = theta / 2 * phi * (rho + (phi * k + rho) / root)
    w_kk = theta / 2 * phi**2 * (1 - rho**2) / root**3
    w_t = (w - k * w_k * (1 + 2 * theta) / (2 + 2 * theta)) / t
    return np.sqrt(w_t / ((1 - k * w_k / (2 * w)) ** 2 - w_k**2 * (1 / w + 1 / 4) / 4 + w_kk / 2))


_TABLE = 0.25 * np.exp(0.5 * np.sin(1.3 * np.arange(13)[:, None] + 0.7 * np.arange(46) ** 2))


def table(s: Any, t: float) -> Any:
    """Read bilinearly from months and spots 2 apart, whose entries are as good as random."""
    month = min(int(12 * t), 11)
    row = _TABLE[month] + (12 * t - month) * (_TABLE[month + 1] - _TABLE[month])
    return np.interp(s, 60 + 2 * np.arange(46), row)


def _skew(s: Any, t: float) -> Any:
    return 0.25 + 0.02 * t - 0.1 * np.tanh(2 * np.log(s / 100))


def _notch(s: Any) -> Any:
    return np.interp(s, [114.75, 115, 115.25], [0.25, 0.05, 0.25])


def _put_on_the_best(s1: Any, s2: Any, s3: Any) -> Any:
    return np.maximum(45 - np.maximum(np.maximum(s1, s2), s3), 0)


def _quarterly(first: float, cash: float) -> list[Dividend]:
    return [Dividend(first + k / 4, cash) for k in range(8)]


# The values are from formulas where there are any, and else from far finer solves. Those with four
# decimals or fewer are what `price` gave at commit 9f60a26.
AWKWARD = {
    "a put of 4000 beside its boundary": Awkward(
        BlackScholes(1.151749, 0.096223, 0.089432),
        Option(Put(5904.483856), 711 / 365, "american"),
        {"s": 2200.588359},
        4134.3929,
        5e-5,
    ),
    "eight dividends, at the money": Awkward(
        BlackScholes(0.35, 0.03, dividends=_quarterly(0.04, 0.75)),
        Option(Put(105), 2, "american"),
        {},
        22.13869,
        1e-5,
    ),
    "eight dividends, out of the money": Awkward(
        BlackScholes(0.3, 0.04, dividends=_quarterly(0.1, 1)),
        Option(Put(80), 2, "american"),
        {},
        7.223420,
        2e-6,
    ),
    "an American knock-out under a skew": Awkward(
        BlackScholes(_skew, 0.04),
        Option(Put(100), 1, "american", KnockOut(80, dates=MONTHLY)),
        {},
        8.5788,
        5e-5,
    ),
    "SSVI": Awkward(BlackScholes(ssvi, 0.02), Option(Call(100), 1), {}, 9.184329, 1e-6),
    "a notch in the volatility": Awkward(
        BlackScholes(_notch, 0.01), Option(Call(100), 1), {}, 10.296593, 2e-6
    ),
    "a rough table, to 1e-2": Awkward(
        BlackScholes(table, 0.02), Option(Call(105), 1), {"tol": 1e-2}, 8.85605, 1e-5
    ),
    "a correlation of 0.995": Awkward(
        Heston(1, 0.04, 0.55, 0.995, 0.02, 0.04),
        Option(Call(75), 1),
        {"v": 0.07},
        22.564043,
        1e-6,
    ),
    "a butterfly with costs": Awkward(
        Heston(2, 0.04, 0.5, -0.7, 0.04, 0.01),
        Option(Call(90) - 2 * Call(100) + Call(110), 0.5),
        {"v": 0.04, "costs": Costs(1 / 52, 0.002)},
        2.3580,
        1e-4,
        may_warn=True,
    ),
    "a monthly knock-out with costs": Awkward(
        BlackScholes(0.25, 0.04),
        Option(Call(100), 1, barrier=KnockOut(upper=130, dates=MONTHLY)),
        {"costs": Costs(1 / 52, 0.005)},
        2.078,
        5e-4,
        may_warn=True,
    ),
    "a put on the best of three": Awkward(
        mol.Basket([0.2, 0.3, 0.5], 0, 0.05),
        Option(mol.Payoff(_put_on_the_best, states=("s1", "s2", "s3")), 4 / 12),
        {"s1": 40, "s2": 40, "s3": 40},
        1.558120,
        1e-6,
        may_warn=True,
    ),
    "an American put under Heston-CIR": Awkward(
        mol.HestonCIR(2, 0.04, 0.5, -0.7, 0.5, 0.04, 0.1),
        Option(Put(100), 1, "american"),
        {"v": 0.04, "r": 0.03},
        6.244,
        5e-4,
        may_warn=True,
    ),
}
