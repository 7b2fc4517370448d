"""Several lognormal spots."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np

from mol._models.base import Coefficients, Model, Point, State
from mol._models.dividends import Dividend
from mol._models.jumps import JumpLaw
from mol._models.parameters import REAL, VOLATILITY, Adjustable, Parameter, at, read_each
from operators import checks


@dataclass(frozen=True, repr=False)
class Basket(Model):
    """Two to four Black-Scholes assets. States: `s1`, `s2` and so on.

    Barriers watch `s1`. A parameter that is a function takes `t`, in years from today.

    Parameters
    ----------
    vol : sequence of float, Curve or callable
        The volatility of each asset, per √year. A function asks by name for `t`, or for that
        asset's spot as `s`, or both.
    correlation : float or array_like
        One number for all pairs, or a matrix. It must be positive semi-definite.
    r : float, Curve or callable
        The interest rate, per year, continuously compounded.
    q : float, Curve or callable, or a sequence of them, optional
        The dividend yield, per year: one for all assets, or one for each.
    dividends, jumps : optional
        Refused: they are for models of one spot.
    """

    vol: Any
    correlation: Any
    r: Parameter
    q: Any = 0.0
    _: KW_ONLY
    dividends: Sequence[Dividend] = ()
    jumps: JumpLaw | None = None
    ranges: ClassVar = {"vol": VOLATILITY, "r": REAL, "q": REAL}

    def __post_init__(self) -> None:
        if np.ndim(self.vol) != 1 or (n := len(self.vol)) not in (2, 3, 4):
            raise ValueError(
                f"vol must list the volatilities of 2 to 4 assets, got {checks.brief(self.vol)}"
            )
        checks.aligned(vol=self.vol, q=self.q, correlation=self.correlation)
        for name in ("vol", "q"):
            each = read_each(name, getattr(self, name), self.ranges[name], n, "asset")
            checks.store(self, **{name: each})
        self._check("r")
        for name in ("dividends", "jumps"):
            if getattr(self, name):
                raise ValueError(f"{name} cannot be given to a Basket, only to a model of one spot")
        rho = checks.reals("correlation", self.correlation, -1, 1)
        if rho.shape not in ((), (n, n)):
            raise ValueError(f"correlation must be a number or {n}x{n}, got shape {rho.shape}")
        rho = rho if rho.ndim else np.where(np.eye(n), 1.0, rho)
        if abs(rho - rho.T).max() > 1e-9 or abs(np.diag(rho) - 1).max() > 1e-9:
            raise ValueError("correlation must be symmetric, with ones on its diagonal")
        if np.linalg.eigvalsh(rho)[0] < -1e-9:
            raise ValueError("correlation must be positive semi-definite")
        checks.store(self, correlation=tuple(map(tuple, rho.tolist())))

    @property
    def assets(self) -> int:  # type: ignore[override]
        return len(self.vol)

    @property
    def coordinates(self) -> tuple[State, ...]:
        return tuple(State(f"s{i + 1}") for i in range(self.assets))

    def coefficients(self, x: Point, t: float) -> Coefficients:
        spots = [x[state.name] for state in self.coordinates]
        r = at(self.r, t)
        noise = [at(vol, t, s) * s for vol, s in zip(self.vol, spots, strict=True)]
        return Coefficients(
            [(r - q) * s for q, s in zip(at(self.q, t), spots, strict=True)],
            [
                [rho * a * b for rho, b in zip(row, noise, strict=True)]
                for row, a in zip(self.correlation, noise, strict=True)
            ],
            r,
        )

    def instruments(self, x: Point, term: float) -> NoReturn:
        raise ValueError("costs cannot be charged on a Basket, only on a model of one spot")

    @property
    def adjustable(self) -> dict[str, Adjustable]:
        return super().adjustable | {"correlation": Adjustable(self.correlation[0][1], -1, 1)}

    def shifted(self, name: str, by: float) -> "Basket":
        if name != "correlation":
            return super().shifted(name, by)
        return self.replace(correlation=self.correlation + by * (1 - np.eye(self.assets)))
