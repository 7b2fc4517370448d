"""The ADI schemes, which work in increments, against their stages as the manual prints them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import timesteppers as ts
from operators import Boundary, Dirichlet, Grid, Neumann


def textbook_step(scheme, system, t, u, dt):
    theta, c, t1 = scheme.theta, scheme.theta * dt, t + dt

    def sweep(y, s, about):
        for part in system.implicit:
            y = part.solve(t1, c, y - c * part(s, about))
        return y

    y0 = u + dt * system(t, u)
    y = sweep(y0, t, u)
    mixed, whole = system.explicit(t1, y) - system.explicit(t, u), system(t1, y) - system(t, u)
    return {
        ts.Douglas: y,
        ts.CraigSneyd: sweep(y0 + dt / 2 * mixed, t, u),
        ts.ModifiedCraigSneyd: sweep(y0 + c * mixed + (0.5 - theta) * dt * whole, t, u),
        ts.HundsdorferVerwer: sweep(y0 + dt / 2 * whole, t1, y),
    }[type(scheme)]


def make_system(names, varying):
    grid = Grid(**{a: np.linspace(0, 1, 9 + k) ** 1.2 for k, a in enumerate(names)})
    L = sum(grid.d(a, b) * (1 if a == b else 0.2) for a in names for b in names) - 0.1
    data = (lambda t: np.cos(5 * t)) if varying == "data" else 0.7
    edges = Boundary(grid, **dict.fromkeys(names, (Dirichlet(data), Neumann(data))))
    operator = (lambda t: (1 + t) * L) if varying == "coefficients" else L
    u = np.random.default_rng(0).standard_normal(grid.shape)
    return ts.System.from_operator(operator, edges), u


every_system = pytest.mark.parametrize("varying", ["nothing", "data", "coefficients"])


@every_system
@pytest.mark.parametrize("names", ["x", "xy", "xyz"])
@pytest.mark.parametrize("theta", [0.0, 1e-17, 0.4, 0.5, 1.0])
@pytest.mark.parametrize(
    "family", [ts.Douglas, ts.CraigSneyd, ts.ModifiedCraigSneyd, ts.HundsdorferVerwer]
)
def test_a_step_matches_the_printed_stages(family, theta, names, varying):
    system, u = make_system(names, varying)
    expected = textbook_step(family(theta), system, 0.3, u, 0.01)
    assert_allclose(family(theta).step(system, 0.3, u, 0.01), expected, atol=1e-10, rtol=0)


@every_system
def test_increments_are_differences_of_the_parts(varying):
    system, u = make_system("xy", varying)
    d, changes = np.sin(u), ts.increments(system, 0.3, u)
    for change, part in zip(changes, [system.explicit, *system.implicit], strict=True):
        assert_allclose(change(0.5, d), part(0.5, u + d) - part(0.3, u), atol=1e-10)
    for change in changes[1:]:
        y = change.solve(0.5, 0.1, d)
        assert_allclose(y - 0.1 * change(0.5, y), d, atol=1e-10)
