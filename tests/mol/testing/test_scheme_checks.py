"""The checks pass every built-in scheme, and name what is wrong with broken ones."""

import subprocess
import sys
from dataclasses import dataclass

import pytest

import mol
from mol.testing import checks

BUILT_IN = [
    mol.Douglas(),
    mol.CraigSneyd(),
    mol.ModifiedCraigSneyd(),
    mol.HundsdorferVerwer(),
    mol.ImplicitEuler(),
    mol.CrankNicolson(),
    mol.Theta(0.7),
    mol.TRBDF2(),
    mol.BDF2(),
    mol.Rannacher(mol.ModifiedCraigSneyd()),
    mol.Richardson(mol.Rannacher(mol.HundsdorferVerwer())),
    mol.Richardson(mol.CrankNicolson()),
]


def failures(scheme, **claims):
    found = []
    for check in checks(scheme, **claims):
        try:
            assert any(map(str.isdigit, check()))
        except AssertionError as error:
            found.append(str(error))
    return found


@pytest.mark.parametrize("scheme", BUILT_IN, ids=repr)
def test_built_in_schemes_pass(scheme):
    assert failures(scheme) == []


@pytest.mark.parametrize(("k", "dims"), [(2, 1), (3, 3), (0, 4), (2, 4)])
def test_they_pass_in_other_dimensions(k, dims):
    assert failures(BUILT_IN[k], dims=dims) == []


def test_an_explicit_scheme_passes_if_it_claims_no_stability():
    assert failures(mol.ExplicitEuler(), stable=False) == []
    assert [failure.split()[0] for failure in failures(mol.ExplicitEuler())] == ["stability"] * 3


@dataclass
class Modified:
    """Modified Craig-Sneyd, with one fault."""

    fault: str = ""
    theta: float = 0.5

    def step(self, system, t, u, dt):
        c, end = self.theta * dt, t + dt * (0.5 if self.fault == "time" else 1)

        def sweep(y):
            for part in system.implicit:
                y = part.solve(end, c, y - c * part(t, u))
            return y

        y = sweep(y0 := u + dt * system(t, u))
        change = sum(part(end, y) - part(t, u) for part in system.implicit)
        y0 = y0 + (dt * (0.4 if self.fault == "weight" else 0.5) - c) * change
        if self.fault != "mixed":
            y0 = y0 + dt / 2 * (system.explicit(end, y) - system.explicit(t, u))
        new = sweep(y0)
        if self.fault == "input":
            u[...] = new
        return new


@pytest.mark.parametrize(
    ("scheme", "cause"),
    [
        (Modified("weight"), "a weight is wrong"),
        (Modified("time"), "wrong time"),
        (Modified(theta=0.2), "theta is too small"),
        (Modified(theta=0.32), "theta is too small"),
        (Modified("input"), "overwrote an input"),
        (Modified("mixed"), "mixed term, system.explicit, is dropped"),
    ],
    ids=repr,
)
def test_a_broken_scheme_fails_for_its_own_reason(scheme, cause):
    found = failures(scheme, order=2)
    assert found
    assert all(cause in message for message in found)


def test_the_unbroken_one_passes():
    assert failures(Modified(), order=2) == []


class SC2A:
    """It keeps the slopes of its last step, and assumes that step was as long."""

    slopes = None

    def step(self, system, t, u, dt):
        F = [part(t, u) for part in (system.explicit, *system.implicit)]
        G, self.slopes, y = self.slopes, F, u + dt * sum(F)
        theta = 1 if G is None else 0.75
        if G is not None:
            y = y + dt * ((F[0] - G[0]) / 2 - (theta - 0.5) * (sum(F[1:]) - sum(G[1:])))
        for part, slope in zip(system.implicit, F[1:], strict=True):
            y = part.solve(t + dt, theta * dt, y - theta * dt * slope)
        return y


class Started:
    def start(self):
        return SC2A()


def test_memory_without_start_is_named():
    (found,) = failures(SC2A(), order=2, uneven=False, nonlinear=False)
    assert "start()" in found


def test_a_scheme_may_claim_less():
    assert failures(Started(), order=2, uneven=False, nonlinear=False) == []
    uneven, nonlinear = failures(Started(), order=2)
    assert "uneven=False" in uneven
    assert "nonlinear term: measured 1.0" in nonlinear
    assert "evaluate them again" in failures(Started(), order=2, uneven=False)[0]


def test_pytest_is_not_imported():
    code = "import sys, mol; mol.testing.checks(mol.Douglas()); assert 'pytest' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "name"),
    [({}, "order"), ({"order": 2, "dims": 5}, "dims"), ({"order": 2, "stable": 1}, "stable")],
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        checks(Started(), **arguments)
