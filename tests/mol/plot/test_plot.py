"""Figures show the right numbers, with labels that fit."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.stats import lognorm

import mol
from mol import plot

CALL, PUT = mol.Option(mol.Call(100), 1), mol.Option(mol.Put(100), 1, "american")
FLAT, HESTON = mol.BlackScholes(0.2, 0.05), mol.Heston(1.5, 0.04, 0.3, -0.7, 0.05)
MODELS = [
    (FLAT, 80),
    (HESTON, (40, 20)),
    (mol.HestonCIR(1.5, 0.04, 0.3, -0.5, 0.5, 0.04, 0.1), (24, 12, 8)),
    (mol.RegimeSwitching([0.15, 0.3], [[-1, 1], [2, -2]], 0.05), 80),
    (mol.HestonChain(mol.Heston(3, 0.04, 0.1, -0.1, 0.05), 0.04, (6, 16)), 40),
    (mol.Diffusion({"x": (-np.inf, np.inf)}, 0.03, 0.04, 0.05, log_spot=True), 80),
]


@pytest.fixture(autouse=True)
def settings_are_left_alone():
    matplotlib.use("Agg")
    before = dict(matplotlib.rcParams)
    yield
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


def solved(model, option, shape, **more):
    return mol.solve(model, option, grid=mol.make_grid(model, option, shape), steps=20, **more)


def presentable(ax):
    """`ax`, once its labels are seen to be there and inside the figure."""
    figure = ax.figure
    figure.draw_without_rendering()
    labels = [ax.xaxis.label, ax.yaxis.label, *([ax.zaxis.label] if ax.name == "3d" else [])]
    assert all(label.get_text() for label in labels)
    for artist in filter(None, [*labels, ax.get_legend()]):
        assert all(figure.bbox.contains(*xy) for xy in artist.get_window_extent().corners())
    return ax


@pytest.mark.parametrize(("model", "shape"), MODELS, ids=lambda x: type(x).__name__)
def test_every_model_around_its_strike(model, shape):
    solution = solved(model, PUT, shape, keep=[0.3, 0.6])
    low, high = model.spot(np.array(presentable(solution.plot()).get_xlim()))
    assert -20 < low < 80 and 120 < high < 250
    presentable(plot.grid(solution.grid))
    for line in presentable(plot.exercise_boundary(solution)).lines:
        assert line.get_xdata().tolist() == [0, 0.3, 0.6]
        assert np.all((line.get_ydata() > 50) & (line.get_ydata() < 100))


def test_slices_hold_prices_greeks_and_errors():
    solution = solved(HESTON, CALL, (60, 30))
    ax = presentable(plot.greek(solution, "delta", v=[0.04, 0.2], region={"s": (80, 120)}))
    for line, v in zip(ax.lines, [0.04, 0.2], strict=True):
        s, delta = line.get_data()
        assert (s[0], s[-1], line.get_label()) == (80, 120, f"v = {v}")
        np.testing.assert_allclose(delta, mol.exact(HESTON, CALL, s=s, v=v).delta, atol=0.01)
    v, error = presentable(plot.error(solution, s=100)).lines[0].get_data()
    truth = mol.exact(HESTON, CALL, s=100, v=v).value
    np.testing.assert_allclose(error, solution(s=100, v=v) - truth)
    later = solved(FLAT, CALL, 200, keep=[0.5]).kept[0.5]
    assert abs(plot.error(later).lines[0].get_ydata()).max() < 0.01


@pytest.mark.parametrize("quantity", ["delta", "gamma", "theta"])
def test_the_error_in_a_greek_is_that_greeks(quantity):
    solution = solved(FLAT, CALL, 80)
    ax = plot.error(solution, Figure().subplots(), quantity=quantity, region={"s": (80, 120)})
    s, error = ax.lines[0].get_data()
    found, truth = (getattr(q, quantity) for q in (solution.quote(s=s), mol.exact(FLAT, CALL, s=s)))
    np.testing.assert_allclose(error, found - truth, atol=1e-12)
    assert abs(error).max() < 0.02 * abs(truth).max()
    assert ax.get_ylabel() == f"error in {quantity}"


def test_each_kept_time_has_its_own_lognormal_density():
    lines = mol.density(FLAT, 1, keep=[0.25], s=100).plot(Figure().subplots()).lines
    for line, t in zip(lines, [0.25, 1], strict=True):
        s, drawn = line.get_data()
        law = lognorm(0.2 * np.sqrt(t), scale=100 * np.exp((0.05 - 0.2**2 / 2) * t))
        np.testing.assert_allclose(drawn, np.exp(-0.05 * t) * law.pdf(s), atol=2e-4)
        assert line.get_label() == f"t = {t}"


def test_a_poor_fit_draws_the_models_prices_beside_the_quotes():
    strikes = [80, 100, 120]
    calls = [mol.Option(mol.Call(k), 1) for k in strikes]
    quotes = [mol.exact(HESTON, call, s=100, v=0.04).value for call in calls]
    fit = mol.calibrate(FLAT, calls, prices=quotes, parameters=["vol"], s=100)
    dots, line = fit.plot(Figure().subplots()).lines
    prices = [mol.exact(fit.model, call, s=100).value for call in calls]
    np.testing.assert_allclose(dots.get_data(), [strikes, quotes])
    np.testing.assert_allclose(line.get_data(), [strikes, prices], atol=1e-6)
    assert abs(np.subtract(prices, quotes)).max() > 0.1


def test_the_users_axes_are_used():
    solution = solved(HESTON, CALL, (30, 15))
    for projection in None, "3d":
        ax = Figure().add_subplot(projection=projection)
        assert solution.plot(ax) is ax
        assert ax.collections
    assert not pyplot.get_fignums()
    presentable(plot.error(solution, reference=solved(HESTON, CALL, (60, 30)), quantity="gamma"))


def test_studies():
    schemes = [mol.ImplicitEuler(), mol.Richardson(mol.Rannacher(mol.ModifiedCraigSneyd()))]
    race = mol.work_precision(FLAT, CALL, schemes, refine="time", levels=3, s=100)
    study = race["ImplicitEuler"]
    assert np.array_equal(presentable(race.plot()).lines[0].get_xdata(), study.times)
    data, slope = presentable(study.plot()).lines
    assert np.array_equal(data.get_data(), [study.steps, study.errors])
    assert np.polyfit(*np.log(slope.get_data()), 1)[0] == pytest.approx(-1)
    _, _, *guides = presentable(plot.convergence(race, slopes=[1, 2, 3])).lines
    slopes = [np.polyfit(*np.log(guide.get_data()), 1)[0] for guide in guides]
    assert slopes == pytest.approx([-1, -2, -3])


def test_eulers_stability_region_is_a_disc():
    edge = presentable(plot.stability_region(mol.ExplicitEuler())).collections[-1]
    x, y = edge.get_paths()[0].vertices.T
    np.testing.assert_allclose(np.hypot(x + 1, y), 1, atol=1e-3)


def test_matrices():
    problem = mol.discretize(HESTON, CALL, mol.make_grid(HESTON, CALL, (12, 8)))
    columns, rows = presentable(plot.sparsity(problem)).lines[0].get_data()
    assert np.array_equal([rows, columns], problem.matrix.toarray().nonzero())
    real = presentable(plot.spectrum(problem.system)).lines[0].get_xdata()
    assert real.sum() == pytest.approx(problem.matrix.trace())


def test_smiles():
    for line in presentable(plot.smile(mol.BlackScholes(0.2, 0.05, 0.02), [0.1, 2], s=100)).lines:
        np.testing.assert_allclose(line.get_ydata(), 0.2, atol=1e-9)
    calls = [mol.Option(mol.Call(k), 1) for k in (80, 120)]
    prices = [mol.exact(HESTON, call, s=100, v=0.04).value for call in calls]
    line = plot.smile(HESTON, 1, strikes=[80, 120], s=100, v=0.04).lines[0]
    np.testing.assert_allclose(line.get_ydata(), mol.implied_vol(prices, calls, s=100, r=0.05))


def test_the_exercise_boundary_falls_with_the_variance():
    _, spots = (
        presentable(plot.exercise_boundary(solved(HESTON, PUT, (120, 20)))).lines[0].get_data()
    )
    assert np.all(np.diff(spots) < 0)


def test_bad_input():
    solution = solved(FLAT, CALL, 30)
    for name, call in [
        ("ax", lambda: solution.plot(ax=3)),
        ("unknown state", lambda: solution.plot(v=0.04)),
        ("state free", lambda: solution.plot(s=100)),
        ("region", lambda: solution.plot(region={"s": (120, 80)})),
        ("name", lambda: plot.greek(solution, "speed")),
        ("vega", lambda: plot.greek(solution, "vega")),
        ("early exercise", lambda: plot.exercise_boundary(solution)),
        ("keep", lambda: plot.exercise_boundary(solved(FLAT, PUT, 30))),
        ("studies", lambda: plot.convergence(solution)),
        ("matrix", lambda: plot.sparsity(solution)),
    ]:
        with pytest.raises((ValueError, TypeError), match=name):
            call()


@pytest.mark.parametrize(
    ("label", "shown"), [("_mine", "_mine"), ("$5_$", r"\$5_\$"), (r"$\theta$", r"$\theta$")]
)
def test_any_label_shows_in_a_legend(label, shown):
    model = mol.BlackScholes(0.2, 0.03)
    study = mol.convergence(model, mol.Option(mol.Call(100), 1), levels=2, s=100)
    for ax in mol.plot.smile(model, 1, label=label, s=100), mol.plot.convergence({label: study}):
        ax.figure.canvas.draw()
        assert [text.get_text() for text in ax.get_legend().get_texts()] == [shown]


def test_curves_differ_by_more_than_colour():
    lines = solved(HESTON, CALL, (30, 15)).plot(v=[0.01, 0.04, 0.1, 0.2]).lines
    assert len({line.get_linestyle() for line in lines}) == 4
    ax = plot.smile(FLAT, 1, plot.smile(HESTON, 1, s=100, v=0.04), s=100)
    assert len({line.get_linestyle() for line in ax.lines}) == 2


def test_a_colour_bar_is_as_high_as_its_region():
    ax = presentable(plot.stability_region(mol.ExplicitEuler(), real=(-30, 2), imag=(-4, 4)))
    (bar,) = ax.child_axes
    assert bar.bbox.height == pytest.approx(ax.bbox.height)
    assert ax.figure.bbox.contains(*bar.yaxis.label.get_window_extent().max)


def test_a_surface_is_seen_from_its_low_side():
    for option, side in (CALL, -1), (PUT, 1):
        ax = presentable(solved(HESTON, option, (30, 15)).plot())
        assert np.sign(np.cos(np.radians(ax.azim))) == side


def test_a_formula_for_today_is_not_used_at_a_later_date():
    curved = mol.BlackScholes(mol.Curve([0.5, 1], [0.2, 0.3]), 0.05)
    paying = mol.BlackScholes(0.2, 0.05, dividends=[mol.Dividend(0.4, proportion=0.03)])
    for model in curved, paying:
        solution = solved(model, CALL, 200, keep=[0.5])
        assert abs(plot.error(solution).lines[0].get_ydata()).max() < 0.01
        with pytest.raises(ValueError, match=r"^reference .* t = 0.5"):
            plot.error(solution.kept[0.5])


def test_a_basket_is_drawn_over_both_spots():
    spread = mol.Payoff(lambda s1, s2: np.maximum(s2 - s1, 0), states=("s1", "s2"))
    s = mol.sinh_nodes(0, 500, 40, 100, 30)
    model, option = mol.Basket([0.2, 0.3], 0.5, 0.03, q=0.05), mol.Option(spread, 1, "american")
    solution = mol.solve(model, option, grid=mol.Grid(s1=s, s2=s), steps=10)
    ax = presentable(solution.plot())
    for low, high in ax.get_xlim(), ax.get_ylim():
        assert -20 < low < 80 and 120 < high < 300
    s1, value = presentable(solution.plot(s2=90)).lines[0].get_data()
    np.testing.assert_allclose(value, solution(s1=s1, s2=90))
    s2, boundary = presentable(plot.exercise_boundary(solution)).lines[0].get_data()
    assert np.nanmax(boundary / s2) < 1


@pytest.mark.parametrize("model", [FLAT, MODELS[-1][0]], ids=["spot", "log spot"])
def test_a_memory_that_follows_the_spot_is_drawn_where_it_is_known(model):
    solution = solved(model, mol.products.asian(mol.Call(100), [0.5, 1]), 60)
    x, y = presentable(solution.plot()).lines[0].get_data()
    assert y == pytest.approx(solution(**{solution.grid.names[0]: x}))
    assert model.spot(x[0]) < 80 < 120 < model.spot(x[-1])
