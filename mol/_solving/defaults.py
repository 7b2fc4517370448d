"""The scheme that is used where the user names none."""

from mol._models.base import Model
from timesteppers import TRBDF2, ModifiedCraigSneyd, Rannacher


def default_scheme(model: Model, theta: float | None = None) -> Rannacher:
    """Splitting pays only if several states diffuse, and it is inaccurate with fast switching."""
    diffusing = sum(not state.nodes for state in model.coordinates)
    return Rannacher(TRBDF2() if diffusing == 1 else ModifiedCraigSneyd(theta))
