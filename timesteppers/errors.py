"""How a computation says that it failed, or that its result is in doubt."""

import sys
import warnings
from types import FrameType

_LIBRARY = ("mol.", "operators.", "timesteppers.")


class SolverError(RuntimeError):
    """A numerical method failed. The message says what to change."""


class AccuracyWarning(UserWarning):
    """A result was computed, but may be less accurate than it looks."""


class UnitWarning(UserWarning):
    """An argument is so large that it is probably in another unit. It is taken as it stands."""


def library_frames() -> list[FrameType]:
    """The calls that lead from the user's code to the caller, the innermost first."""
    frames: list[FrameType] = []
    frame: FrameType | None = sys._getframe(1)
    while frame:
        # A dataclass's __init__ is compiled from text, and `replace` calls it for the user.
        name = frame.f_globals.get("__name__", "")
        if not (name.startswith(_LIBRARY) or name == "dataclasses") or name == "mol.__main__":
            break
        frames.append(frame)
        frame = frame.f_back
    return frames


def doubt(message: str) -> None:
    """Issue an AccuracyWarning at the line of the user's code that led to it."""
    warnings.warn(message, AccuracyWarning, stacklevel=len(library_frames()) + 1)
