"""Convergence studies and their tables."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest

import mol
from studies.reference import heston_case

FLAT, CALL = mol.BlackScholes(0.2, 0.05), mol.Option(mol.Call(100), 1)
HESTON, OPTION, STATE, PRICE = heston_case("case_1")


def test_errors_are_those_of_solve():
    study = mol.convergence(HESTON, OPTION, levels=3, reference=PRICE, **STATE)
    assert (study.shapes, study.steps.tolist()) == ([(33, 17), (65, 33), (129, 65)], [16, 32, 64])
    grid = mol.make_grid(HESTON, OPTION, (65, 33), **STATE)
    assert study.errors[1] == abs(mol.solve(HESTON, OPTION, grid=grid, steps=32)(**STATE) - PRICE)
    assert study.orders == pytest.approx(2, abs=0.2)
    assert (study.times > 0).all()


def test_every_kind_of_reference():
    def errors(reference):
        return mol.convergence(FLAT, CALL, reference=reference, s=[90, 100]).errors

    truth = mol.exact(FLAT, CALL, s=[90, 100])
    known = errors(truth.value)
    for reference in None, "exact", mol.exact, truth, lambda s: mol.exact(FLAT, CALL, s=s):
        assert np.array_equal(errors(reference), known)
    np.testing.assert_allclose(errors("self"), known, rtol=0.05)


def test_no_formula_means_self_convergence():
    bermudan = mol.Option(mol.Put(100), 1, exercise=[0.5])
    assert mol.convergence(FLAT, bermudan, levels=2, s=100).estimated
    with pytest.raises(ValueError, match="no formula"):
        mol.convergence(FLAT, bermudan, reference="exact", s=100)


@pytest.mark.parametrize("order", [2, 4])
def test_space_in_the_maximum_norm(order):
    scheme = mol.Richardson(mol.Rannacher(mol.TRBDF2(), 2))
    study = mol.convergence(
        FLAT, CALL, refine="space", order=order, scheme=scheme, region={"s": (60, 150)}
    )
    assert set(study.steps) == {100}
    assert study.orders[-1] == pytest.approx(order, abs=0.2)


def test_a_region_and_a_greek():
    study = mol.convergence(
        HESTON, OPTION, levels=2, quantity="delta", region={"s": (80, 120)}, v=[0.04, 0.1]
    )
    delta = mol.exact(HESTON, OPTION, s=np.linspace(80, 120, 201)[:, None], v=[0.04, 0.1]).delta
    assert study.errors == pytest.approx(abs(study.values - delta).max(axis=(1, 2)))


def test_own_grid_and_ratio():
    def uniform(shape):
        return mol.Grid(s=np.linspace(0, 400, *shape))

    study = mol.convergence(FLAT, CALL, grid=uniform, shape=129, ratio=1.5, levels=3, s=100)
    assert study.shapes == [(129,), (193,), (289,)]
    assert study.orders == pytest.approx(2, abs=0.15)


def test_regimes_are_not_refined():
    model = mol.RegimeSwitching([0.15, 0.3], [[-1, 1], [2, -2]], 0.05)
    study = mol.convergence(model, CALL, levels=3, region={"s": (80, 120), "regime": (0, 1)})
    assert study.shapes == [(51, 2), (101, 2), (201, 2)]
    assert study.orders == pytest.approx(2, abs=0.15)


def test_costs_against_lelands_formula():
    study = mol.convergence(FLAT, CALL, costs=mol.Costs(1 / 52, spot=0.002), levels=3, s=100)
    assert not study.estimated
    assert study.orders[-1] == pytest.approx(2, abs=0.2)


def test_work_precision_in_time():
    schemes = [mol.Douglas(1.0), mol.Rannacher(mol.ModifiedCraigSneyd())]
    with ThreadPoolExecutor(2) as pool:
        race = mol.work_precision(HESTON, OPTION, schemes, refine="time", executor=pool, **STATE)
    assert list(race) == ["Douglas", "Rannacher(ModifiedCraigSneyd)"]
    assert [study.orders[-1] for study in race.values()] == pytest.approx([1, 2], abs=0.1)
    assert len(str(race).splitlines()) == 9


def test_a_failed_level_loses_no_other():
    with pytest.warns(mol.AccuracyWarning, match=r"shape=\(101,\), steps=200 failed: SolverError"):
        race = mol.work_precision(
            FLAT,
            CALL,
            {"explicit": mol.ExplicitEuler(), "implicit": mol.TRBDF2()},
            refine="space",
            shape=26,
            steps=200,
            grid=lambda shape: mol.Grid(s=np.linspace(0, 400, *shape)),
            reference="exact",
            s=100,
        )
    assert race["explicit"].shapes == [(26,), (51,)]
    assert [failure.case["shape"] for failure in race.failures] == [(101,), (201,)]
    assert len(race["implicit"].errors) == 4
    assert "blew up" in str(race)


def test_exports(tmp_path):
    race = mol.work_precision(FLAT, CALL, {"a_b & <c>": None}, levels=2, s=100)
    study = race["a_b & <c>"]
    rows = list(csv.DictReader(io.StringIO(study.to_csv(tmp_path / "table.csv"))))
    assert [float(row["error"]) for row in rows] == study.errors.tolist()
    assert [row["order"] for row in rows] == ["", str(study.orders[0])]
    assert (tmp_path / "table.csv").read_text("utf-8") == study.to_csv()
    assert ElementTree.fromstring(race._repr_html_()).find("tbody/tr/td").text == "a_b & <c>"
    mantissa, exponent = f"{study.errors[0]:.2e}".split("e")
    assert rf"${mantissa} \times 10^{{{int(exponent)}}}$" in race.to_latex()
    assert r"a\_b \& $<$c$>$ & $51$" in race.to_latex()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("refine", {"refine": "grid"}),
        ("levels", {"levels": 1}),
        ("ratio", {"ratio": 1}),
        ("steps", {"steps": 1, "ratio": 1.2}),
        ("shape", {"shape": (20, 20)}),
        ("reference", {"reference": "lewis"}),
        ("reference", {"reference": [1, 2]}),
        ("quantity", {"quantity": "vega"}),
        ("quantity", {"quantity": "vega", "reference": "self"}),
        ("region", {"region": {"s": (80, 120)}}),
        ("grid", {"grid": mol.Grid(s=[0, 100, 200])}),
        ("scheme", {"scheme": mol.Douglas}),
        ("executor", {"executor": 2}),
        ("upwind", {"settings": {"upwind": 2}}),
        ("unknown state", {"spot": 100}),
    ],
)
def test_bad_input(name, arguments):
    with pytest.raises((ValueError, TypeError), match=name):
        mol.convergence(FLAT, CALL, s=100, **arguments)


def discounted(shape):
    """Another tenth of interest, without its drift."""
    problem = mol.discretize(HESTON, OPTION, mol.make_grid(HESTON, OPTION, shape, **STATE))
    return problem.replace(system=problem.system.plus(explicit=-0.1 * problem.grid.kron()))


def test_an_edited_problem_converges_to_its_own_solution():
    truth = PRICE * np.exp(-0.1 * OPTION.maturity)
    known = mol.convergence(discounted, levels=3, reference=truth, **STATE)
    assert known.orders == pytest.approx(2, abs=0.2)
    estimated = mol.convergence(discounted, levels=2, **STATE)
    assert estimated.estimated
    assert estimated.errors == pytest.approx(known.errors[:2], rel=0.15)


def test_a_race_on_an_edited_problem():
    schemes = [mol.Douglas(1.0), mol.Rannacher(mol.ModifiedCraigSneyd())]
    for race in (
        mol.work_precision(discounted, schemes=schemes, refine="time", **STATE),
        mol.work_precision(discounted((33, 17)), schemes, refine="time", **STATE),
    ):
        assert [study.orders[-1] for study in race.values()] == pytest.approx([1, 2], abs=0.1)
    with pytest.raises(TypeError, match="must be a Problem"):
        mol.convergence(lambda shape: None, s=100)
    with pytest.raises(TypeError, match="costs"):
        mol.convergence(discounted, costs=mol.Costs(0.1, spot=0.01), **STATE)


@pytest.mark.parametrize("refine", ["space", "time", "both"])
@pytest.mark.parametrize("levels", [40, 10**400])
def test_too_many_levels_are_refused_by_name(refine, levels):
    with pytest.raises(ValueError, match="levels"):
        mol.convergence(FLAT, CALL, levels=levels, refine=refine, s=100)
