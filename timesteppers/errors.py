"""How a computation says that it failed, or that its result is in doubt."""

import sys
import warnings
from types import FrameType


class SolverError(RuntimeError):
    """A numerical method failed. The message says what to change."""


class AccuracyWarning(UserWarning):
    """A result was computed, but may be less accurate than it looks."""


def doubt(message: str) -> None:
    """Issue an AccuracyWarning at the line of the user's code that led to it."""
    frame: FrameType | None = sys._getframe(1)
    level = 2
    while frame and frame.f_globals.get("__name__", "").startswith(("mol._", "timesteppers._")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
