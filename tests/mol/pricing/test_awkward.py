"""Prices that converge slowly or irregularly, and chains of American options."""

import numpy as np
import pytest

import mol
from mol import BlackScholes, Call, Dividend, KnockIn, KnockOut, Option, Put
from operators import clustered_nodes
from studies.honesty.awkward import AWKWARD
from studies.honesty.chains import MILD, WILD, WITH_DIVIDENDS
from studies.honesty.references import fixed_point

# Those that take seconds are left to the benchmark.
QUICK = [name for name, case in AWKWARD.items() if isinstance(case.model, BlackScholes)]


@pytest.mark.parametrize("name", [name for name in QUICK if not AWKWARD[name].may_warn])
def test_an_awkward_price_is_within_tol_and_does_not_warn(name):
    case = AWKWARD[name]
    assert abs(case.price().value - case.value) <= case.arguments.get("tol", 1e-4) + case.trusted


@pytest.mark.parametrize("place", [88, 103.3, 131])
@pytest.mark.parametrize("log_spot", [False, True])
def test_a_narrow_feature_is_found_wherever_it_lies(place, log_spot):
    def vol(s):
        return np.interp(s / place, [0.9975, 1, 1.0025], [0.25, 0.08, 0.25])

    model, call = BlackScholes(vol, 0.01), Option(Call(100), 1)
    nodes = clustered_nodes(0, 600, 3000, [100, place], [20, 0.1])
    wanted = mol.solve(model, call, grid=mol.Grid(s=nodes), steps=300)(s=100)
    state = {"s": 100}
    if log_spot:
        drift, variance = lambda x: 0.01 - vol(np.exp(x)) ** 2 / 2, lambda x: vol(np.exp(x)) ** 2
        model = mol.Diffusion({"x": (-np.inf, np.inf)}, drift, variance, 0.01, log_spot=True)
        state = {"x": np.log(100)}
    assert mol.price(model, call, tol=1e-3, **state).value == pytest.approx(wanted, abs=1e-3)


def test_where_rounding_exceeds_the_target_rtol_is_suggested():
    model, call = BlackScholes(0.2, 0.03), Option(Call(1e10), 1)
    with pytest.warns(mol.AccuracyWarning, match="rounding.*rtol"):
        mol.price(model, call, budget=1e7, s=1e10)
    with pytest.warns(mol.AccuracyWarning, match="rounding.*rtol"):
        mol.price(model, Option(Call(100), 1), s=1e10)
    wanted = mol.exact(model, call, s=1e10).value
    assert mol.price(model, call, rtol=1e-6, s=1e10).value == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("chain", [MILD, WITH_DIVIDENDS], ids=["Heston", "dividends"])
def test_a_chain_of_american_puts_in_one_call(chain):
    quote = mol.price(chain.model, chain.options, **chain.state)
    assert quote.error.max() <= 1e-4
    assert chain.excess(quote.value).max() <= 1e-4


@pytest.mark.parametrize("member", [7, 33, 47, 74, 87])
def test_an_american_put_beside_its_boundary(member):
    quote = mol.price(WILD.model, WILD.options[member], **WILD.state)
    assert WILD.excess(quote.value, member) <= quote.error <= 1e-4


def test_stragglers_keep_their_places_their_greeks_and_their_sensitivities():
    model = BlackScholes(0.3, 0.06)
    puts = [Option(Put(K), T, "american") for K in (140, 90, 125, 110) for T in (2, 0.25, 1)]
    spots = np.array([100.0, 104])
    quote = mol.price(model, puts, tol=1e-5, s=spots)
    for shift, found, slack in (0, quote.value, 1e-5), (0.01, quote.delta, 1e-3):
        up, down = (
            [[fixed_point(model, o, s + k * shift) for s in spots] for o in puts] for k in (1, -1)
        )
        wanted = np.subtract(up, down) / (2 * shift) if shift else np.array(up)
        assert found == pytest.approx(wanted, abs=slack)
    assert mol.sensitivity(model, puts, "s", tol=1e-5, s=spots) == pytest.approx(
        quote.delta, abs=1e-3
    )


@pytest.mark.parametrize("payoff", [Call, Put])
@pytest.mark.parametrize(
    "terms",
    [
        {"exercise": [0.2, 0.4]},
        {"exercise": "american", "exercise_from": 0.2},
        {"exercise": "american", "barrier": KnockIn(85)},
        {"barrier": KnockOut(upper=125, rebate=1, dates=[0.2, 0.3])},
    ],
)
def test_strikes_as_layers_are_priced_as_they_are_alone(payoff, terms):
    model, spots = BlackScholes(0.3, 0.05, dividends=[Dividend(0.3, 2)]), [95, 105]
    options = [Option(payoff(K), 0.5, **terms) for K in (110, 90, 100, 90)]
    together = mol.price(model, options, tol=1e-3, s=spots)
    for i, option in enumerate(options[:3]):
        alone = mol.price(model, option, s=spots)
        assert together.value[i] == pytest.approx(alone.value, abs=1.1e-3)
        assert together.delta[i] == pytest.approx(alone.delta, abs=1e-3)
    assert np.all(together.value[1] == together.value[3])


@pytest.mark.parametrize(
    ("low", "high", "vol"), [(110, 112, 0.5), (103, 113, 0.05), (95, 96, 0.15)]
)
def test_a_volatility_with_steps(low, high, vol):
    """The reference has them midway between nodes."""
    model = BlackScholes(lambda s: np.where((low < s) & (s < high), vol, 0.25), 0.05)
    call, grid = (
        Option(Call(100), 1),
        mol.Grid(s=np.append(0, np.arange(0.02, 400, 0.04)), max_stretch=3),
    )
    wanted = mol.solve(model, call, grid=grid, steps=200)(s=100)
    assert mol.price(model, call, tol=1e-3, s=100).value == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("vols", [(0.4, 0.005), (0.3, 0.02), (0, 0.3)])
def test_an_american_put_whose_volatility_all_but_stops_for_half_its_life(vols):
    model, put = BlackScholes(mol.Curve([0.5, 1], vols), 0.05), Option(Put(100), 1, "american")
    grid, spots = mol.Grid(s=np.linspace(0, 400, 8001)), [90, 100]
    wanted = mol.solve(model, put, grid=grid, steps=1000)(s=spots)
    assert mol.price(model, put, tol=1e-3, s=spots).value == pytest.approx(wanted, abs=1e-3)
