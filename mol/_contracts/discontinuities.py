"""Find the times at which a function of time jumps."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from operators.arrays import TINY, Array

_PER_YEAR = 800  # samples: two or more a day, so that one day stands out from its neighbours
_FEWEST, _MOST = 1024, 100 * _PER_YEAR  # samples, however short or long the life
SHARP = 1e-13  # of the maturity: well within the margin by which steps keep to their side


class Samples:
    """A function of time that gives many numbers: its `values` at many `times`, scaled to 1."""

    def __init__(self, function: Callable[[float], ArrayLike], maturity: float) -> None:
        count = int(np.clip(_PER_YEAR * maturity, _FEWEST, _MOST))
        self._function, self.times = function, np.linspace(0, maturity, count + 1)
        with np.errstate(all="ignore"):
            values = np.nan_to_num([function(t) for t in self.times.tolist()], posinf=0, neginf=0)
            self._scale = abs(values).max(axis=0) + TINY
            self.values = values / self._scale
            self.jumps = list(self._jumps())

    def _jumps(self) -> Iterator[float]:
        """Bisect each change that stands out from its neighbours, for as long as it lasts."""
        times, change = self.times, abs(np.diff(self.values, axis=0))
        padded = np.pad(change, ((1, 1), (0, 0)), mode="reflect")
        lone = change > 2 * np.minimum(padded[:-2], padded[2:]) + 1e-9
        for i in np.flatnonzero(lone.any(axis=1)):
            (a, b), (left, right) = times[i : i + 2].tolist(), self.values[i : i + 2]
            least, sharp = 0.1 * change[i].max(), SHARP * times.item(-1)
            while (gap := abs(right - left).max()) > least and b - a > sharp:
                middle: Array = np.divide(self._function(t := (a + b) / 2), self._scale)
                middle = np.where(np.isfinite(middle), middle, 0)
                if abs(middle - left).max() > abs(right - middle).max():
                    b, right = t, middle
                else:
                    a, left = t, middle
            if gap > least:
                yield (a + b) / 2
