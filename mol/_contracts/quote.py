"""A price with its error and its Greeks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from operators import checks
from timesteppers.errors import SolverError


@dataclass(frozen=True)
class Quote:
    """Each field is a float, an array shaped like the states, or None where it does not apply.

    `error` estimates the absolute error of `value`. `delta` and `gamma` are per unit of spot,
    `vega` per unit of √v, and `theta` per year of calendar time.
    """

    value: Any
    error: Any = None
    delta: Any = None
    gamma: Any = None
    vega: Any = None
    theta: Any = None

    def __post_init__(self) -> None:
        for name, field in vars(self).items():
            if field is None:
                continue
            if not np.isfinite(field).all():
                raise SolverError(f"the quote's {name} is not finite: check the size of the inputs")
            if np.ndim(field) == 0:
                checks.store(self, **{name: float(field)})

    def __float__(self) -> float:
        return float(self.value)
