"""What a calibration found, and how well the quotes determine it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mol._models.base import Model
from operators.arrays import Array
from operators.pickles import public


@public
@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted `model` and `state`, and by name the `parameters` and their standard `errors`.

    `residuals` is the model less the `quotes`, in "prices" or in "vols" as `unit` says. Both are
    shaped like the `options`, and masked at the quotes that were `left_out`.
    """

    model: Model
    state: dict[str, float]
    parameters: dict[str, float]
    errors: dict[str, float]
    residuals: Array = field(repr=False)
    quotes: Array = field(repr=False)
    options: Array = field(repr=False)
    unit: str
    left_out: int
    converged: bool

    def __str__(self) -> str:
        width = max(map(len, self.parameters))
        used = np.ma.compressed(self.residuals)
        rows = [
            f"{name:<{width}} {value:>11.6g} +/- {self.errors[name]:.2g}"
            for name, value in self.parameters.items()
        ]
        summary = f"{used.size} {self.unit}, {self.left_out} left out"
        rms = f"root mean square residual {np.sqrt(np.mean(used**2)):.3g}"
        return "\n".join([*rows, f"{summary}; {rms}" + "; not converged" * (not self.converged)])

    def plot(self, ax: Any = None) -> Any:
        """Draw the quotes as dots and the model as lines, against the strike, by maturity.

        Parameters
        ----------
        ax : Axes, optional
            By default, those of a new figure.

        Returns
        -------
        Axes
        """
        from mol.plot._fit import fit

        return fit(self, ax)


def error_factors(jacobian: Array) -> Array:
    """√diag (JᵀJ)⁻¹: each parameter's standard error, per unit of noise in the residuals."""
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    padded = np.vstack([jacobian / norms, np.zeros((norms.size, norms.size))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    return np.linalg.norm(directions / np.maximum(singular, 1e-12)[:, None], axis=0) / norms
