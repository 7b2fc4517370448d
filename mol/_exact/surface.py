"""The values of many options at one state, for one model after another, as a fit needs them.

All the strikes of a maturity share one set of moments, on Lewis's line z = ½ + (i/2) sinh y. The
trapezoid rule in y is then a matrix, which is kept for as long as it checks out.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mol._contracts.options import Option, read_option
from mol._contracts.translation import exercised_early
from mol._exact.accrual import retained
from mol._exact.contour import Contour, Kernel, integrate
from mol._exact.exact import exact
from mol._exact.laws import Law, bond_and_share, read_law, select
from mol._exact.pieces import read_pieces
from mol._exact.routes import Leg
from mol._models.base import Model, Point
from operators.arrays import Array
from timesteppers.errors import SolverError

_TRANSFORMS = Leg(1, 1, 0).transform, Leg(1, 0, 1).transform  # of a unit call and digital
# Relative to the strike. Halving the step about squares the error.
_TAIL, _COARSE_ERROR, _FAILED = 1e-14, 1e-9, 1e-6
_FIRST_STEP, _FIRST_REACH = 1 / 16, 6  # of the rule in y; both adapt
_AT_ONCE = 2000  # options in a slice, whose rule then fits in the cache while it is made
_MOST_NODES = 1500  # beyond these, bent contours are quicker


class Surface:
    """It prices those `options` that have a formula under `model`, which are the `covered` ones."""

    def __init__(self, model: Model, options: Sequence[Option], x: Point) -> None:
        self.options, self.covered = options, np.full(len(options), False)
        self.singles: list[int] = []
        groups: dict[float, list[int]] = {}
        for i, option in enumerate(options):
            try:
                if (
                    read_option(option).barrier
                    or exercised_early(model, option)
                    or not option.maturity
                ):
                    exact(model, option, **x)
                    self.singles.append(i)
                else:
                    read_pieces(option.payoff)
                    if option.maturity not in groups:
                        read_law(model, option.maturity)
                        retained(model.dividends, option.maturity)
                    groups.setdefault(option.maturity, []).append(i)
            except ValueError:
                continue
            self.covered[i] = True
        parts = (
            some[i : i + _AT_ONCE]
            for some in groups.values()
            for i in range(0, len(some), _AT_ONCE)
        )
        self.slices = [(some, _Slice([options[i] for i in some])) for some in parts]

    def __call__(self, model: Model, x: Point) -> Array:
        values = np.zeros(len(self.options))
        flat = {name: np.array([value]) for name, value in x.items()}
        with np.errstate(all="ignore"):
            for some, part in self.slices:
                values[some] = part.values(model, flat)
        values[self.singles] = [exact(model, self.options[i], **x).value for i in self.singles]
        return values


class _Slice:
    """European options of one maturity, each as shares, bonds and the claims above its strikes."""

    def __init__(self, options: Sequence[Option]) -> None:
        self.tau, pieces = options[0].maturity, [read_pieces(one.payoff) for one in options]
        self.shares = np.array([one.slopes[-1] for one in pieces])
        self.bonds = np.array([one.line(np.array(1e-300))[1] for one in pieces])
        # A claim is a sum of two transforms. By option and by strike, these are their amounts.
        self.strikes = np.unique([k for one in pieces for k in one.strikes if k > 0])
        rows = np.repeat(np.arange(len(pieces)), [one.strikes.size for one in pieces])
        strikes, bends, jumps = (np.concatenate([one[k] for one in pieces]) for k in range(3))
        struck = strikes > 0
        where = rows[struck], np.searchsorted(self.strikes, strikes[struck])
        self.amounts = [
            sparse.csr_array((amounts[struck], where), shape=(len(pieces), self.strikes.size))
            for amounts in (bends * strikes, jumps)
        ]
        self.kinds = [kind for kind in range(2) if self.amounts[kind].count_nonzero()]
        self.step, self.reach = _FIRST_STEP, _FIRST_REACH
        self.key: tuple[float, ...] = ()

    def values(self, model: Model, x: Point) -> Array:
        law = read_law(model, self.tau)
        s = retained(model.dividends, self.tau) * x["s"][0]
        while self.reach / self.step < _MOST_NODES:
            w, rule = self._rule(s)
            exponent, value, *_ = law.moments(0.5, w, x)
            moments, (bond, share) = np.split((np.exp(exponent) * value)[0], [-2])
            strides = np.array([1, 2, 4])  # the rule itself, and those with fewer nodes
            thinned = moments[:, None] * strides * (np.arange(moments.size)[:, None] % strides == 0)
            integrals, coarse, coarsest = np.moveaxis((rule @ thinned).real, -1, 0)
            last = np.exp(exponent.real[0, -3] + law.revival(0.5 + w[-3]))
            if not np.all(last * abs(rule[..., -1]) <= _TAIL * self.step):
                self.reach += 1
            elif not np.all(abs(integrals - coarse) <= _COARSE_ERROR):
                self.step /= 2
            else:
                if np.all(abs(integrals - coarsest) < _COARSE_ERROR / 10):
                    self.step *= 2  # for the next model
                break
        else:
            self.step, self.reach = _FIRST_STEP, _FIRST_REACH
            bond, share = (rows[0, 0] for rows in bond_and_share(law, x))
            integrals = np.array([self._bent(law, _TRANSFORMS[kind], s, x) for kind in self.kinds])
        claims = sum(
            self.amounts[kind] @ row for kind, row in zip(self.kinds, integrals, strict=True)
        )
        return claims + self.shares * s * share.real + self.bonds * bond.real

    def _rule(self, s: float) -> tuple[Array, Array]:
        """z − ½ at the nodes and then at 0 and 1; and the weights, by kind, strike and node."""
        if self.key != (key := (s, self.step, self.reach)):
            y = self.step * np.arange(round(self.reach / self.step) + 1)
            z = 0.5 + 0.5j * np.sinh(y)
            dy = np.where(y, self.step, self.step / 2)
            weights = (s / self.strikes[:, None]) ** z * (np.cosh(y) * dy / (2 * math.pi))
            transforms = np.array([transform(z, z - 1) for transform in _TRANSFORMS])[self.kinds]
            self.key, self.rule = key, (np.append(z, [0, 1]) - 0.5, transforms[:, None] * weights)
        return self.rule

    def _bent(self, law: Law, transform: Kernel, s: float, x: Point) -> Array:
        """The integrals where the moments decay slowly, as near |rho| = 1."""
        each = select(x, np.zeros(self.strikes.size, int))
        found, error = integrate(
            law, Contour(0, 0.5, 0.5), transform, np.log(self.strikes / s), each
        )
        if not np.all(error[0] < _FAILED):
            raise SolverError(f"the Fourier integral did not converge at maturity {self.tau:g}")
        return found[0]
