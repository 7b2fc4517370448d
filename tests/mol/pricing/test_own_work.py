"""A tolerance for a user's own scheme, and for a problem that a user makes."""

import warnings

import numpy as np
import pytest

import mol
from mol import Call, Option, Put
from timesteppers import BDF2, Douglas, ExplicitEuler, ImplicitEuler

BS, HESTON = mol.BlackScholes(0.25, 0.04, 0.01), mol.Heston(2, 0.05, 0.4, -0.7, 0.04, 0.01)
CALL, SPOTS = Option(Call(100), 1), np.array([90.0, 100, 115])


class MyADI:
    """Hundsdorfer and Verwer's, with no declared order."""

    def step(self, F, t, u, dt):
        def sweep(y, about, when):
            for part in F.implicit:
                y = part.solve(t + dt, 0.8 * dt, y - 0.8 * dt * part(when, about))
            return y

        first = u + dt * F(t, u)
        y = sweep(first, u, t)
        return sweep(first + dt / 2 * (F(t + dt, y) - F(t, u)), y, t + dt)


class Boastful:
    order = 4
    step = ImplicitEuler().step


def assert_within_its_error(quote, wanted, tol):
    assert np.all(abs(quote.value - wanted.value) <= quote.error)
    assert np.all(quote.error <= tol)
    assert np.all(abs(quote.delta - wanted.delta) <= 2 * quote.errors["delta"])


@pytest.mark.parametrize(
    ("model", "scheme", "tol"),
    [
        (HESTON, MyADI(), 1e-4),
        (HESTON, Douglas(1.0), 1e-3),
        (HESTON, BDF2(), 1e-3),
        (BS, BDF2(), 1e-4),
        (BS, ImplicitEuler(), 1e-4),
        (BS, Boastful(), 1e-3),
        (BS.replace(jumps=mol.MertonJumps(0.5, -0.1, 0.1)), MyADI(), 1e-4),
    ],
)
def test_a_scheme_gets_a_tolerance(model, scheme, tol):
    state = {"s": SPOTS} | ({"v": 0.04} if model is HESTON else {})
    quote = mol.price(model, CALL, scheme=scheme, tol=tol, **state)
    assert_within_its_error(quote, mol.exact(model, CALL, **state), tol)


def test_it_is_that_scheme_which_steps_a_list_and_a_sensitivity():
    calls = []

    class Counted(MyADI):
        order = 2

        def step(self, F, t, u, dt):
            calls.append(t)
            return super().step(F, t, u, dt)

    local = mol.BlackScholes(lambda s: 0.25 + 0 * s, 0.04, 0.01)
    options = [Option(Call(K), 1) for K in range(85, 120, 5)]
    quote = mol.price(local, options, scheme=Counted(), s=100)
    assert quote.value == pytest.approx([mol.exact(BS, o, s=100).value for o in options], abs=1e-4)
    assert (priced := len(calls))
    delta = mol.sensitivity(BS, CALL, "s", scheme=Counted(), s=100)
    assert delta == pytest.approx(mol.exact(BS, CALL, s=100).delta, abs=1e-4)
    assert len(calls) > priced


def test_a_scheme_prices_an_american_put():
    """The value is that of QuantLib's QdFpAmericanEngine."""
    quote = mol.price(
        mol.BlackScholes(0.2, 0.05), Option(Put(100), 1, "american"), scheme=BDF2(), s=100
    )
    assert abs(quote.value - 6.0903706) < quote.error < 1e-4


@pytest.mark.parametrize("scheme", [ExplicitEuler(), Douglas(0.2), mol.ModifiedCraigSneyd(0.15)])
def test_an_unstable_scheme_raises_or_warns(scheme):
    with warnings.catch_warnings():
        warnings.simplefilter("error", mol.AccuracyWarning)
        with pytest.raises((mol.SolverError, mol.AccuracyWarning)):
            mol.price(HESTON, CALL, scheme=scheme, budget=2e7, s=100, v=0.04)


def test_a_blow_up_says_that_the_steps_were_not_the_users():
    with pytest.raises(mol.SolverError, match="must be stable for long steps"):
        mol.price(HESTON, CALL, scheme=mol.ExplicitEuler(), s=100, v=0.04)


def test_a_scheme_that_does_not_converge_is_refused():
    class Hasty:
        def step(self, F, t, u, dt):
            return F.solve(t + dt, 1.1 * dt, u)

    with pytest.raises(ValueError, match="scheme must converge"):
        mol.price(BS, CALL, scheme=Hasty(), s=100)
    with pytest.raises(TypeError, match="scheme must be an instance"):
        mol.price(BS, CALL, scheme=BDF2, s=100)


def test_a_state_may_be_named_scheme():
    model = mol.Diffusion(
        {"scheme": (0, np.inf)},
        lambda scheme: 0.03 * scheme,
        lambda scheme: (0.25 * scheme) ** 2,
        0.04,
    )
    wanted = mol.exact(BS, CALL, s=100)
    assert mol.price(model, CALL, scheme=100).value == pytest.approx(wanted.value, abs=1e-4)
    assert mol.sensitivity(model, CALL, "scheme", scheme=100) == pytest.approx(
        wanted.delta, abs=1e-4
    )


def funded(model, order=4):
    """Makes problems with one more discount, of 2%."""

    def make(shape):
        grid = mol.make_grid(model, CALL, shape, order)
        problem = mol.discretize(model, CALL, grid)
        return problem.replace(system=problem.system.plus(explicit=-0.02 * grid.d()))

    return make


@pytest.mark.parametrize(
    ("model", "order", "scheme"),
    [(BS, 2, None), (BS, 4, BDF2()), (HESTON, 4, None), (HESTON, 4, MyADI())],
)
def test_an_edited_problem_gets_a_tolerance(model, order, scheme):
    state = {"s": SPOTS} | ({"v": 0.04} if model is HESTON else {})
    quote = mol.price(funded(model, order), scheme=scheme, **state)
    assert_within_its_error(quote, mol.exact(model.replace(r=0.06, q=0.03), CALL, **state), 1e-4)


def test_a_made_problem_keeps_its_events():
    def make(shape):
        problem = mol.discretize(BS, CALL, mol.make_grid(BS, CALL, shape, 4))
        return problem.replace(events={0.3: lambda u: u + 5})

    wanted = mol.exact(BS, CALL, s=100).value + 5 * np.exp(-0.04 * 0.7)
    assert mol.price(make, s=100).value == pytest.approx(wanted, abs=1e-4)


def test_a_made_problem_may_have_a_memory_that_is_passed_by_name():
    contract = mol.Contract(lambda s, n: n * s, 1, memory={"n": range(3)})

    def make(shape):
        return mol.discretize(BS, contract, mol.make_grid(BS, contract, shape))

    assert mol.price(make, s=100, n=2).value == pytest.approx(200 * np.exp(-0.01), abs=1e-4)


def test_a_made_problem_is_doubted_as_its_model_is():
    forgot_log_spot = mol.Diffusion({"x": (-np.inf, np.inf)}, 0.01, 0.04, 0.03)

    def make(shape):
        return mol.discretize(forgot_log_spot, CALL, mol.Grid(x=np.linspace(3, 6, shape[0])))

    with pytest.warns(mol.AccuracyWarning, match="pass log_spot=True"):
        mol.price(make, x=np.log(100))


def test_a_make_that_cannot_be_refined_is_refused():
    with pytest.raises(ValueError, match="make must give s more nodes"):
        mol.price(lambda shape: funded(BS)(200), s=100)
    with pytest.raises(TypeError, match=r"make\(shape\)"):
        mol.price(lambda shape: None, s=100)
    with pytest.raises(ValueError, match="make must give s more nodes"):
        mol.price(lambda shape: funded(BS)(min(shape[0], 90)), s=100)
    with pytest.raises(ValueError, match="missing state 'v'"):
        mol.price(funded(HESTON), s=100)
    with pytest.raises(TypeError, match="function that makes one"):
        mol.price(funded(BS)(50), s=100)
    with pytest.raises(TypeError, match="costs"):
        mol.price(funded(BS), costs=mol.Costs(0.02, 0.01), s=100)
    with pytest.warns(mol.AccuracyWarning, match="budget"):
        mol.price(funded(BS, 2), tol=1e-9, budget=1e7, s=100)
