"""The analysis of schemes that have memory, solve through a system of their own, or go dense."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from operators import Boundary, Dirichlet, Grid
from studies.papers.sc2a import SC2A
from timesteppers import (
    Newton,
    NonlinearSystem,
    NonlinearTerm,
    System,
    amplification,
    integrate,
    observed_order,
)


class Stiff(System):
    def __init__(self, system):
        self.explicit, self.implicit = lambda t, u: 0 * u, system.implicit


class SBDF2:
    def __init__(self, stiff):
        self.stiff, self.last = stiff, None

    def start(self):
        return SBDF2(self.stiff)

    def step(self, system, t, u, dt):
        slope = system.explicit(t, u)
        (old, old_slope), self.last = self.last or (u, slope), (u, slope)
        b = (4 * u - old) / 3 + 2 * dt / 3 * (2 * slope - old_slope)
        return self.stiff(system).solve(t + dt, 2 * dt / 3, b)


@pytest.mark.parametrize("stiff", [Stiff, lambda system: system.stiff])
def test_an_imex_scheme_has_the_roots_of_its_polynomial(stiff):
    z = -np.geomspace(0.01, 1e3, 50)
    roots = [abs(np.roots([1.5 - (one - 1), -2.2, 0.6])).max() for one in z]
    assert abs(amplification(SBDF2(stiff), 0.1, z, -1)) == approx(roots, rel=1e-7)
    assert max(roots) == approx(0.488921, abs=1e-6)


@pytest.mark.parametrize(
    "weights", [[1.5, -0.5], [23 / 12, -16 / 12, 5 / 12], [1, 0, 0, 0, 0.1, -0.1]]
)
def test_adams_bashforth_of_any_length(weights):
    class Adams:
        def start(self):
            run = Adams()
            run.slopes = []
            return run

        def step(self, system, t, u, dt):
            self.slopes = [system(t, u), *self.slopes]
            return u + dt * sum(w * slope for w, slope in zip(weights, self.slopes, strict=False))

    z = np.random.default_rng(0).normal(size=(200, 2)) @ [1, 1j]
    shift = np.eye(len(weights))[0]
    roots = [abs(np.roots([1, *(-shift - one * np.array(weights))])).max() for one in z]
    assert abs(amplification(Adams(), z)) == approx(roots, rel=1e-6)


def test_an_exponential_scheme_gets_small_matrices():
    class Exponential:
        def step(self, system, t, u, dt):
            assert u.size <= 200
            return expm(dt * system.jacobian(t, u).toarray()) @ u

    z = np.linspace(-7, 5, 9000) + 1j
    assert amplification(Exponential(), 0, z / 2, z / 2) == approx(np.exp(z))


@pytest.mark.parametrize(("keeps_slopes", "order"), [(False, 2), (True, 1)])
def test_observed_order_says_what_a_nonlinear_term_does_to_kept_slopes(keeps_slopes, order):
    grid, zero = Grid(x=np.linspace(0, 1, 9), y=np.linspace(0, 1, 9)), (Dirichlet(0), Dirichlet(0))
    parts = [grid.d("x", "x"), grid.d("y", "y")]
    heat = System.from_operator(sum(parts), Boundary(grid, x=zero, y=zero))
    system = NonlinearSystem(heat, NonlinearTerm(lambda t, a, b: 0.3 * (a + b), parts), Newton())
    u0, scheme = (
        np.sin(np.pi * grid["x"]) * np.sin(np.pi * grid["y"]),
        SC2A(keeps_slopes=keeps_slopes),
    )
    exact = np.exp(-0.05 * 2.6 * 256 * np.sin(np.pi / 16) ** 2)
    coarse, fine = (
        abs(integrate(system, scheme, u0, np.linspace(0, 0.05, n + 1))[4, 4] - exact)
        for n in (80, 160)
    )
    assert np.log2(coarse / fine) == approx(order, abs=0.15)
    assert observed_order(scheme, nonlinear=True) == approx(order, abs=0.05)
