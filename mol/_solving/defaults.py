"""The scheme that is used where the user names none."""

from mol._models.base import Model
from timesteppers import TRBDF2, ModifiedCraigSneyd, Rannacher


def default_scheme(model: Model, theta: float | None = None) -> Rannacher:
    """Splitting pays only if several states diffuse, and it is inaccurate with fast switching."""
    return Rannacher(TRBDF2() if model.diffusing == 1 else ModifiedCraigSneyd(theta))
