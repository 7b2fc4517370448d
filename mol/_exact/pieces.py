"""A sum of calls, puts, digitals and cash, as a piecewise linear function of the spot."""

from typing import NamedTuple

import numpy as np

from mol._contracts.payoffs import Call, Cash, Digital, Payoff, Put
from operators.arrays import Array

_SLACK = 1e-12  # weights such as 0.1 + 0.2 − 0.3 cancel only to rounding


class Pieces(NamedTuple):
    """At strikes[j] the payoff jumps by jumps[j], and its slope by bends[j].

    Just below that strike it is slopes[j] · s + levels[j]; the last entries hold above them all.
    """

    strikes: Array
    bends: Array
    jumps: Array
    slopes: Array
    levels: Array

    def line(self, s: Array) -> tuple[Array, Array]:
        """The slope and the level at `s`. A strike belongs to the piece below it."""
        inside = np.maximum(s, np.finfo(float).tiny)  # at 0 there is only a slope from above
        slope, level = np.searchsorted(self.strikes, [inside, s])
        return self.slopes[slope], self.levels[level]

    @property
    def non_negative(self) -> bool:
        ends = np.array([np.append(0, self.strikes), np.append(self.strikes, 0)])
        ends[1, -1] = ends[0, -1]
        lowest = self.slopes * ends + self.levels * (1 + _SLACK * np.sign(self.levels))
        return bool(lowest.min() >= 0 and self.slopes[-1] >= -_SLACK * abs(self.slopes).max())

    def curves(self, sign: int) -> bool:
        """Whether the payoff is convex (`sign` = 1) or concave (−1) for s > 0."""
        bends, jumps = self.bends[self.strikes > 0], self.jumps[self.strikes > 0]
        return not jumps.any() and bool(np.all(sign * bends >= -_SLACK * abs(self.slopes).max()))


def read_pieces(payoff: Payoff) -> Pieces:
    strikes = np.array(payoff.kinks, float)
    bends, jumps = np.zeros((2, strikes.size))
    slopes, levels = np.zeros((2, strikes.size + 1))
    for weight, leg in payoff.legs:
        if isinstance(leg, Cash):
            levels += weight * leg.amount
            continue
        if not isinstance(leg, Call | Put | Digital):
            raise ValueError(
                f"payoff must be a sum of Call, Put, Digital and Cash, got {leg!r}: use price"
            )
        j = int(np.searchsorted(strikes, leg.strike))
        if isinstance(leg, Digital):
            jumps[j] += weight
            levels[j + 1 :] += weight
        else:
            paid, sign = (np.s_[j + 1 :], 1) if isinstance(leg, Call) else (np.s_[: j + 1], -1)
            bends[j] += weight
            slopes[paid] += sign * weight
            levels[paid] -= sign * weight * leg.strike
    below = np.searchsorted(strikes, 0)  # the spot never reaches a negative strike
    return Pieces(*(array[below:] for array in (strikes, bends, jumps, slopes, levels)))
