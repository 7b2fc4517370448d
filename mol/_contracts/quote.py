"""A price with its error and its Greeks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from operators import checks
from timesteppers.errors import SolverError


@dataclass(frozen=True)
class Quote:
    """A price with its error and its Greeks.

    Each number is a float, an array shaped like the states, or None where it does not apply. A list
    of options adds a first axis. `float(quote)` is a single value.

    Parameters
    ----------
    value : float or ndarray
        In money.
    error : float or ndarray, optional
        An estimate of the absolute error of `value`, in money.
    delta, gamma : float or ndarray, optional
        The first and the second derivative, per unit of spot.
    vega : float or ndarray, optional
        Per unit of √v, under a model with a state `v`.
    theta : float or ndarray, optional
        Per year of calendar time.
    errors : dict, optional
        An estimate of the error of each Greek, by name.
    """

    value: Any
    error: Any = None
    delta: Any = None
    gamma: Any = None
    vega: Any = None
    theta: Any = None
    errors: Mapping[str, Any] | None = field(
        default=None, kw_only=True, hash=False, metadata={"aside": True}
    )

    def __post_init__(self) -> None:
        checks.store(self, **_finite({n: x for n, x in vars(self).items() if n != "errors"}))
        if self.errors is not None:
            checks.store(self, errors=_finite(self.errors))

    def __float__(self) -> float:
        return float(self.value)


def _finite(fields: Mapping[str, Any]) -> dict[str, Any]:
    for name, x in fields.items():
        if x is not None and not np.isfinite(x).all():
            raise SolverError(f"the quote's {name} is not finite: check the size of the inputs")
    return {name: x if x is None or np.ndim(x) else float(x) for name, x in fields.items()}
