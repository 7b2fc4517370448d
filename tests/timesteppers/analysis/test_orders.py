"""Every scheme's measured order against its declared one."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import timesteppers as ts

PLAIN = [
    ts.ExplicitEuler(),
    ts.ImplicitEuler(),
    ts.CrankNicolson(),
    ts.Theta(0.7),
    ts.TRBDF2(),
    ts.BDF2(),
    ts.Douglas(),
    ts.CraigSneyd(),
    ts.CraigSneyd(0.7),
    ts.ModifiedCraigSneyd(),
    ts.HundsdorferVerwer(),
]


@pytest.mark.parametrize("plain", PLAIN, ids=repr)
def test_declared_orders(plain):
    damped = ts.Rannacher(plain)
    for scheme in plain, damped, ts.Richardson(plain), ts.Richardson(damped):
        assert ts.observed_order(scheme) == pytest.approx(scheme.order, abs=0.05), scheme


@pytest.mark.parametrize("scheme", PLAIN[6:], ids=repr)
def test_orders_with_three_parts(scheme):
    assert ts.observed_order(scheme, dims=3) == pytest.approx(scheme.order, abs=0.05)


def test_douglas_has_order_two_without_mixed_terms():
    assert ts.observed_order(ts.Douglas(0.5), mixed=False) == pytest.approx(2, abs=0.05)
    assert ts.observed_order(ts.Douglas(0.6), mixed=False) == pytest.approx(1, abs=0.05)


@dataclass
class RungeKutta:
    a: list
    b: list
    clock: float = 1.0  # 0 evaluates every stage at the start of the step

    def step(self, system, t, u, dt):
        k = []
        for row in self.a:
            y = u + dt * sum(a * f for a, f in zip(row, k, strict=True))
            k.append(system(t + self.clock * sum(row) * dt, y))
        return u + dt * sum(b * f for b, f in zip(self.b, k, strict=True))


TABLEAUX = {
    2: ([[], [1]], [1 / 2, 1 / 2]),
    3: ([[], [1 / 2], [-1, 2]], [1 / 6, 2 / 3, 1 / 6]),
    4: ([[], [1 / 2], [0, 1 / 2], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
}


@pytest.mark.parametrize("order", TABLEAUX)
def test_a_users_explicit_scheme(order):
    assert ts.observed_order(RungeKutta(*TABLEAUX[order])) == pytest.approx(order, abs=0.05)
    assert ts.observed_order(RungeKutta(*TABLEAUX[order], clock=0)) == pytest.approx(1, abs=0.05)


def test_an_inconsistent_scheme_has_order_zero():
    assert ts.observed_order(RungeKutta([[]], [0.9])) == pytest.approx(0, abs=0.05)


def test_parts_do_not_commute():
    class Lie:
        def step(self, system, t, u, dt):
            for part in system.implicit:
                u = part.solve(t + dt, dt / 2, u + dt / 2 * part(t, u))
            return u

    assert ts.observed_order(Lie(), mixed=False, dims=1) == pytest.approx(2, abs=0.05)
    assert ts.observed_order(Lie(), mixed=False) == pytest.approx(1, abs=0.05)


def test_bad_input():
    with pytest.raises(TypeError, match="scheme must be an instance"):
        ts.observed_order(ts.Douglas)
    with pytest.raises(ValueError, match="dims"):
        ts.observed_order(ts.Douglas(), dims=0)


@pytest.mark.parametrize("scheme", [*PLAIN[2::2], ts.BDF2()], ids=repr)
def test_built_in_schemes_pass_the_harder_test(scheme):
    found = ts.observed_order(scheme, nonlinear=True, uneven=True)
    assert found == pytest.approx(scheme.order, abs=0.05)


def test_uneven_steps_expose_weights_for_equal_ones():
    class EqualBDF2:
        previous = None

        def start(self):
            return EqualBDF2()

        def step(self, system, t, u, dt):
            previous, self.previous = self.previous, u
            if previous is None:
                return system.solve(t + dt, dt, u)
            return system.solve(t + dt, 2 / 3 * dt, (4 * u - previous) / 3)

    assert ts.observed_order(EqualBDF2()) == pytest.approx(2, abs=0.05)
    assert ts.observed_order(EqualBDF2(), uneven=True) < 1.1


@dataclass
class Rosenbrock:
    """The linearised midpoint rule, which needs the true Jacobian for its second order."""

    stale: bool
    J: object = None

    def start(self):
        return Rosenbrock(self.stale)

    def step(self, system, t, u, dt):
        if self.J is None or not self.stale:
            self.J = system.jacobian(t, u).toarray()
        slope = system(t, u) + dt / 2 * system.dt(t, u)
        return u + dt * np.linalg.solve(np.eye(u.size) - dt / 2 * self.J, slope)


@pytest.mark.parametrize(
    ("stale", "nonlinear", "order"), [(False, True, 2), (True, False, 2), (True, True, 1)]
)
def test_a_nonlinear_system_exposes_a_stale_jacobian(stale, nonlinear, order):
    assert ts.observed_order(Rosenbrock(stale), nonlinear=nonlinear) == pytest.approx(
        order, abs=0.1
    )


@dataclass
class ExtrapolatedEuler:
    p: int

    def step(self, system, t, u, dt):
        total, counts = 0, range(1, self.p + 1)
        for n in counts:
            y = u
            for i in range(n):
                y = y + dt / n * system(t + i * dt / n, y)
            total = total + y * math.prod(n / (n - m) for m in counts if m != n)
        return total


@pytest.mark.parametrize("p", [6, 7, 8])
def test_high_orders_are_found(p):
    assert ts.observed_order(ExtrapolatedEuler(p)) == pytest.approx(p, abs=0.3)


@pytest.mark.parametrize("p", [9, 10, 12])
def test_an_order_that_rounding_hides_warns(p):
    with pytest.warns(ts.AccuracyWarning, match="did not settle"):
        assert ts.observed_order(ExtrapolatedEuler(p)) > 8
