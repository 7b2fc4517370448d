"""Amplification factors, bounds on θ and on the step, and what they mean on real grids."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import sparse

import mol
import timesteppers as ts
from operators import Dirichlet
from studies.papers.sc2a import SC2A
from timesteppers import CraigSneyd, Douglas, HundsdorferVerwer, ModifiedCraigSneyd

ADI = [Douglas, CraigSneyd, ModifiedCraigSneyd, HundsdorferVerwer]
# The bounds of Craig and Sneyd, and of in 't Hout with Welfert and with Mishra.
BOUNDS = {
    (2, False): [1 / 2, 1 / 2, 1 / 3, 1 - math.sqrt(2) / 2],
    (2, True): [1 / 2, 1 / 2, 2 / 5, 1 / 2 + math.sqrt(3) / 6],
    (3, False): [2 / 3, 1 / 2, 6 / 13, 3 - 1.5 * math.sqrt(3)],
}
Z = np.outer(np.geomspace(1e-6, 1e6, 49), np.exp(1j * np.linspace(0.1, 2 * np.pi, 12)))
CALL = mol.Option(mol.Call(100), 1)


def test_one_step_factors():
    assert ts.amplification(ts.ExplicitEuler(), -0.5 + 1j) == 0.5 + 1j
    assert ts.amplification(ts.ImplicitEuler(), 0, 1) == np.inf
    np.testing.assert_allclose(
        ts.amplification(ts.CrankNicolson(), Z / 2, Z / 2), (2 + Z) / (2 - Z)
    )
    z0, z1, z2, z3 = 0.3, Z[:, :1], Z[20], -2j
    douglas = 1 + (z0 + z1 + z2 + z3) / ((1 - 0.7 * z1) * (1 - 0.7 * z2) * (1 - 0.7 * z3))
    np.testing.assert_allclose(ts.amplification(Douglas(0.7), z0, z1, z2, z3), douglas)


def test_bdf2_grows_by_its_larger_root():
    # Left of −½ the roots are conjugate, and at −½ they meet.
    z = np.append(Z, [0, -0.5, -0.5001, -0.4999, -2, -2 + 1e-7j, 1.4999, -1e30, -1e100])
    roots = (2 + np.array([[1], [-1]]) * np.sqrt(1 + 2 * z)) / (3 - 2 * z)
    g = ts.amplification(ts.BDF2(), 0, z)
    np.testing.assert_allclose(abs(g), abs(roots).max(axis=0), rtol=1e-7)
    assert (abs(g / roots - 1).min(axis=0) < 1e-7).all()


class AdamsBashforth:
    """Three steps, begun by Euler. It keeps its own copy of the solution."""

    def start(self):
        run = AdamsBashforth()
        run.u, run.slopes = None, []
        return run

    def step(self, system, t, u, dt):
        u = u if self.u is None else self.u
        self.slopes = f = [system(t, u), *self.slopes[:2]]
        self.u = u + dt * ((23 * f[0] - 16 * f[1] + 5 * f[2]) / 12 if len(f) == 3 else f[0])
        return self.u


def test_a_users_multistep_scheme():
    z = np.append(Z, [-6 / 11, -1e40])
    expected = [abs(np.roots([12, -12 - 23 * x, 16 * x, -5 * x])).max() for x in z]
    np.testing.assert_allclose(abs(ts.amplification(AdamsBashforth(), z)), expected, rtol=1e-8)


class Alternating:
    """Implicit Euler for three steps, and then by turns with explicit Euler."""

    def start(self):
        run = Alternating()
        run.count = 0
        return run

    def step(self, system, t, u, dt):
        self.count += 1
        return ts.Theta(float(self.count < 4 or self.count % 2)).step(system, t, u, dt)


def test_a_scheme_that_alternates():
    z = np.append(Z, -1)
    expected = np.sqrt(abs((1 + z) / (1 - z)))
    np.testing.assert_allclose(abs(ts.amplification(Alternating(), 0, z)), expected, atol=1e-7)


def test_wrappers_keep_the_long_run_growth():
    plain = ts.amplification(ts.CrankNicolson(), 0, Z)
    assert np.array_equal(ts.amplification(ts.Rannacher(ts.CrankNicolson(), 99), 0, Z), plain)
    scheme = ts.Richardson(ts.Rannacher(ts.ExplicitEuler()))
    for z in -0.3, -1.9, -2.5, -6.0:
        system = ts.System.from_matrices(None, [[[z]]])
        u = {}
        for n in 200, 201:
            u[n] = 0
            for weight, run, k in scheme.runs():
                stepper, y = run.start(), np.ones(1)
                for i in range(n * k):
                    y = stepper.step(system, i / k, y, 1 / k)
                u[n] += weight * y[0]
        assert ts.amplification(scheme, 0, z) == pytest.approx(u[201] / u[200], rel=2e-3)


@pytest.mark.parametrize(("dims", "convection"), BOUNDS)
def test_smallest_stable_theta(dims, convection):
    found = [ts.min_stable_theta(family, dims, convection) for family in ADI]
    assert found == pytest.approx(BOUNDS[dims, convection], abs=2e-3)


@pytest.mark.parametrize("family", ADI)
def test_no_theta_is_stable_in_3d_with_convection(family):
    with pytest.raises(ValueError, match=r"no theta .* is stable in 3-D with convection"):
        ts.min_stable_theta(family, 3, True)


def test_one_third_suffices_unless_the_correlation_is_extreme():
    assert ts.min_stable_theta(ModifiedCraigSneyd, 2, True, correlation=0.9) < 1 / 3
    assert ts.min_stable_theta(ModifiedCraigSneyd, 2, True, correlation=0.97) > 1 / 3
    z = -0.35 + 0.85j
    assert abs(ts.amplification(ModifiedCraigSneyd(1 / 3), 0.97 * 0.7, z, z)) > 1


def test_a_stable_window_and_a_wrapped_family():
    def window(x):
        return ts.Theta(max(0.55 - abs(x - 0.3), 0))

    assert ts.min_stable_theta(window) == pytest.approx(0.25, abs=1e-3)
    assert ts.min_stable_theta(window, bounds=(0.3, 2)) == 0.3
    wrapped = ts.min_stable_theta(lambda x: ts.Richardson(ts.Rannacher(ModifiedCraigSneyd(x))))
    assert wrapped == pytest.approx(1 / 3, abs=1e-3)


class ExtrapolatedBDF2:
    """Stabilising corrections of a two-step prediction. Stiff modes have a double root near 1."""

    def __init__(self, theta):
        self.theta, self.last = theta, None

    def start(self):
        return ExtrapolatedBDF2(self.theta)

    def step(self, system, t, u, dt):
        old, self.last, c = u if self.last is None else self.last, u, self.theta * dt
        y = (4 * u - old) / 3 + 2 / 3 * dt * (2 * system(t, u) - system(t - dt, old))
        for part in system.implicit:
            y = part.solve(t + dt, c, y - c * (2 * part(t, u) - part(t - dt, old)))
        return y


def test_the_rounding_of_a_double_root_is_not_taken_for_growth():
    theta = ts.min_stable_theta(ExtrapolatedBDF2)
    a = np.geomspace(1e-2, 1e3, 300)[:, None]
    z0, z1, z2 = 2 * np.sqrt(a * a.T), -a, -a.T

    def radius(theta, z0):
        """Of P g² = (4/3 + 2 w) g − (1/3 + w), which the step gives on one mode."""
        P = (1 - theta * z1) * (1 - theta * z2)
        w = 2 / 3 * (z0 + z1 + z2) + P - 1
        half = (2 / 3 + w) / P
        root = np.sqrt(half**2 - (1 / 3 + w) / P + 0j)
        return np.maximum(abs(half + root), abs(half - root)).max()

    assert max(radius(theta + 0.005, z) for z in (z0, -z0)) < 1 + 1e-6
    assert max(radius(theta - 0.005, z) for z in (z0, -z0)) > 1.001


def test_a_mode_that_a_scheme_with_memory_wipes_out_has_a_factor():
    z = -2 - np.geomspace(1e-9, 1e-2, 50)
    wanted = ((2 + z) / (2 - z)) ** 2  # as Douglas's, since the memory drops out at this θ
    assert abs(ts.amplification(SC2A(0.5), 0, z, z)) == pytest.approx(wanted, abs=1e-12)


def growth(system, shape, scheme, dt, steps=150):
    """The largest size that noise of size 1 reaches."""
    u, most = np.random.default_rng(0).uniform(-1, 1, shape), 1.0
    for n in range(steps):
        u = scheme.step(system, n * dt, u, dt)
        if (most := max(most, abs(u).max())) > 1e9:
            break
    return most


@cache
def correlated(shape):
    """The bounds are sharp at perfect correlation, with diffusion that dominates convection."""
    if len(shape) == 2:
        model = mol.Heston(0.5, 0.5, 1.0, -1.0, 0.03)
    else:
        model = mol.HestonCIR(0.5, 0.5, 1.0, 1.0, 0.2, 0.1, 0.3, rho_sr=1.0, rho_vr=1.0)
    ranges = {"s": (85, 115), "v": (0.35, 0.65), "r": (0.08, 0.12)}
    grid = mol.Grid(**{x: np.linspace(*ranges[x], n) for x, n in zip(ranges, shape, strict=False)})
    edges = dict.fromkeys(grid.names, (Dirichlet(), Dirichlet()))
    system = mol.discretize(model, CALL, grid, boundary=edges).system
    return model, grid, system, ts.max_stable_step(system)


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("family", ADI)
def test_bounded_above_the_bound_and_growing_below(family, dims):
    # The worst mode is equally stiff along every axis, but Craig-Sneyd's is stiff along only one.
    shape = ((100, 6, 6) if family is CraigSneyd else (22, 22, 22)) if dims == 3 else (40, 40)
    model, grid, system, explicit = correlated(shape)
    bound = BOUNDS[dims, False][ADI.index(family)]
    steps = explicit * np.array([20, 200, 1e6])
    above, below = family(bound + 0.02), family(0.8 * bound)
    for scheme in above, family():
        assert max(growth(system, shape, scheme, dt, 100) for dt in steps) < 20
    dt = next(dt for dt in steps if growth(system, shape, below, dt, 400) > 1e6)
    assert not mol.von_neumann(model, CALL, grid, below, dt).stable
    assert mol.von_neumann(model, CALL, grid, above, dt).stable


@pytest.mark.parametrize("family", ADI)
def test_defaults_are_stable_on_default_grids(family):
    heston = mol.Heston(1.5, 0.04, 0.3, -0.9, 0.025)
    hybrid = mol.HestonCIR(1.5, 0.04, 0.3, -0.8, 0.5, 0.04, 0.1, rho_sr=-0.6, rho_vr=0.6)
    for model, shape in (heston, (40, 20)), (hybrid, (24, 14, 10)):
        problem = mol.discretize(model, CALL, mol.make_grid(model, CALL, shape))
        for dt in 0.01, 0.1, CALL.maturity:
            u = problem.u0
            for n in range(200):
                u = family().step(problem.system, n * dt, u, dt)
            assert abs(u).max() < 2 * problem.grid["s"].max()  # a call is worth less than the spot


@pytest.mark.parametrize("family", ADI)
def test_defaults_are_stable_for_any_diffusion_in_3d(family):
    assert ts.min_stable_theta(lambda _: family(), dims=3) == 0


def heat(n, shift=0.0):
    A = sparse.diags_array([1.0, shift - 2, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    values = shift - 4 * np.sin(np.pi / 2 * np.arange(n, 0, -1) / (n + 1)) ** 2
    return ts.System.from_matrices(None, [A]), values


def test_spectrum():
    system, values = heat(200)
    np.testing.assert_allclose(ts.spectrum(system), values, atol=1e-12)
    extremes = np.append(values[:6], values[-6:])
    np.testing.assert_allclose(ts.spectrum(system, dense=100), extremes, rtol=1e-4)


def test_largest_stable_step():
    system, values = heat(50)
    assert ts.max_stable_step(system) == pytest.approx(-2 / values[0])
    assert ts.max_stable_step(system, ts.Theta(0.25)) == pytest.approx(-4 / values[0])
    assert ts.max_stable_step(system, AdamsBashforth()) == pytest.approx(-6 / 11 / values[0])
    assert ts.max_stable_step(system, ts.CrankNicolson()) == math.inf
    assert ts.max_stable_step(heat(3000)[0]) == pytest.approx(0.5, rel=1e-3)
    assert ts.max_stable_step(ts.System.from_matrices([[-1, 3], [-3, -1]], [])) == pytest.approx(
        0.2
    )
    assert ts.max_stable_step(ts.System.from_matrices([[0, 1], [-1, 0]], [])) == 0
    growing, values = heat(50, shift=0.01)
    assert values[-1] > 0
    assert ts.max_stable_step(growing) == pytest.approx(-2 / values[0])
    assert ts.max_stable_step(growing, ts.ImplicitEuler()) == math.inf


@pytest.mark.parametrize("r", [0.03, -0.02])
@pytest.mark.parametrize("shape", [(24, 12), (64, 32)])
def test_the_explicit_limit_on_a_heston_grid(r, shape):
    model, euler = mol.Heston(1.5, 0.04, 0.3, -0.5, r), ts.ExplicitEuler()
    grid = mol.make_grid(model, CALL, shape)
    system = mol.discretize(model, CALL, grid).system
    dt = ts.max_stable_step(system)
    assert growth(system, shape, euler, 0.98 * dt, 800) < 20
    assert growth(system, shape, euler, 1.02 * dt, 800) > 1e6
    assert mol.von_neumann(model, CALL, grid, euler, 0.5 * dt).stable
    assert not mol.von_neumann(model, CALL, grid, euler, 3 * dt).stable


@pytest.mark.parametrize(("order", "zigzag"), [(2, 4), (4, 16 / 3)])
def test_von_neumann_finds_the_stiffest_node(order, zigzag):
    grid, dt = mol.Grid(s=np.arange(0.0, 201, 2), order=order), 0.01
    worst = mol.von_neumann(mol.BlackScholes(0.3, 0), CALL, grid, ts.ExplicitEuler(), dt)
    s = 200 - order  # the last node whose stencil is centred
    assert (worst.state, abs(worst.angles["s"])) == ({"s": s}, np.pi)
    assert worst.factor == pytest.approx(dt * zigzag * (0.3 * s) ** 2 / 2 / 2**2 - 1)


def test_von_neumann_sees_fast_switching():
    model = mol.RegimeSwitching([0.0, 0.0], [[-400, 400], [600, -600]], 0.0)
    grid = mol.Grid(s=np.linspace(0, 200, 11), regime=[0, 1])
    assert mol.von_neumann(model, CALL, grid, ts.ExplicitEuler(), 0.01).factor == pytest.approx(9)
    assert mol.von_neumann(model, CALL, grid, Douglas(), 0.01).stable


def test_bad_input():
    model = mol.BlackScholes(0.2, 0.03)
    grid, system = mol.make_grid(model, CALL, 20), heat(5)[0]
    for error, name, call in [
        (ValueError, "z1", lambda: ts.amplification(Douglas(), 0, np.nan)),
        (TypeError, "z0", lambda: ts.amplification(Douglas(), "1")),
        (ValueError, "broadcast", lambda: ts.amplification(Douglas(), [1, 2], [1, 2, 3])),
        (TypeError, "scheme", lambda: ts.amplification(Douglas, 0)),
        (TypeError, "family", lambda: ts.min_stable_theta(Douglas())),
        (ValueError, "bounds", lambda: ts.min_stable_theta(Douglas, bounds=(1, 0))),
        (TypeError, "system", lambda: ts.spectrum(np.eye(2))),
        (ValueError, "scheme splits", lambda: ts.max_stable_step(system, Douglas())),
        (ValueError, "dt", lambda: mol.von_neumann(model, CALL, grid, Douglas(), 0)),
    ]:
        with pytest.raises(error, match=name):
            call()


class Substeps:
    """Explicit Euler, in as many substeps as the spectral radius asks for."""

    def step(self, system, t, u, dt):
        n = max(math.ceil(dt * abs(system.jacobian(t, u)).max()), 1)
        for _ in range(n):
            u = u + dt / n * system(t, u)
        return u


def test_a_modes_factor_does_not_depend_on_the_other_modes():
    assert ts.amplification(Substeps(), [-1.5, -500])[0] == ts.amplification(Substeps(), -1.5)
    z = np.random.default_rng(0).uniform(-8, 0, 3000)
    expected = (1 + z / np.ceil(-z)) ** np.ceil(-z)
    np.testing.assert_allclose(ts.amplification(Substeps(), z / 3, 2 * z / 3), expected, atol=1e-14)


def test_dirichlet_nodes_give_no_eigenvalues():
    """Without drift, the barriers leave a tridiagonal Toeplitz matrix."""
    model = mol.Diffusion({"x": (-math.inf, math.inf)}, 0, 0.1, 0.05, log_spot=True)
    option = mol.Option(mol.Call(1), 1, barrier=mol.KnockOut(math.exp(-1), math.exp(1)))
    problem = mol.discretize(model, option, mol.Grid(x=np.linspace(-1, 1, 21)), upwind=0)
    expected = -0.05 - 20 * np.sin(np.arange(19, 0, -1) * np.pi / 40) ** 2
    np.testing.assert_allclose(ts.spectrum(problem.system), expected, atol=1e-9)


def test_von_neumann_sees_added_operators():
    grid = mol.Grid(s=np.linspace(0, 200, 41))
    problem = mol.discretize(mol.BlackScholes(1e-6, 0), CALL, grid)

    def factor(term):
        edited = problem.replace(system=problem.system.plus(explicit=term))
        return mol.von_neumann(edited, scheme=Douglas(), dt=0.5).factor

    assert factor(50 * grid.d("s", "s")) == pytest.approx(3)
    assert factor(10 * grid.d("s")) == pytest.approx(math.sqrt(2))
    assert factor(grid.kron(s=3 * (np.eye(41, k=2) - np.eye(41)))) == pytest.approx(2)
    for term in np.eye(41), lambda t, u: u:
        with pytest.raises(ValueError, match="not an Operator"):
            factor(term)


def test_von_neumann_of_a_problem_is_that_of_its_contract():
    model = mol.BlackScholes(0.2, 0.05, jumps=mol.MertonJumps(2, -0.1, 0.2))
    grid = mol.make_grid(model, CALL, 60)
    problem = mol.discretize(model, CALL, grid)
    worst = mol.von_neumann(problem, Douglas(), 0.1)
    assert worst.stable
    assert worst == mol.von_neumann(model, CALL, grid, Douglas(), 0.1)
    with pytest.raises(TypeError, match="scheme and dt"):
        mol.von_neumann(problem, dt=0.1)
