"""Pickles of each release open whole, and today's name no private module and hold no cache."""

import pickle
import pickletools
import runpy
import subprocess
import sys
from dataclasses import asdict, astuple, dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mol
from operators.pickles import public

DATA = Path(__file__).parent / "data"
STORED = {
    f"{name} {version}": entry
    for version in ("v1", "v2")
    for name, entry in pickle.loads((DATA / f"pickles_{version}.pkl").read_bytes()).items()
}
OBSERVE = runpy.run_path(str(DATA / "write_pickles_v2.py"))["OBSERVE"]
PUT, DATES = mol.Put(100), [0.25, 0.5, 1]
# Version 0.1 solved these in several parts, so on a coarse grid its values are not today's.
IN_PARTS = {
    "barrier 1": mol.KnockIn(80, rebate=1, dates=DATES),
    "option 3": mol.Option(PUT, 1, barrier=mol.KnockOut(80, 130, (1, 2), window=(0.25, 0.75))),
    "option 4": mol.Option(PUT, 1, barrier=mol.KnockIn(80, rebate=1, window=(0, 0.5))),
    "option 5": mol.Option(PUT, 1, "american", mol.KnockIn(80)),
    "option 6": mol.Option(PUT, 1, DATES, mol.KnockIn(80, dates=DATES)),
}


def assert_same(found, expected):
    if isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif expected is None or isinstance(expected, str):
        assert found == expected
    else:
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.filterwarnings("ignore::mol.AccuracyWarning")
@pytest.mark.parametrize("name", STORED)
def test_a_released_pickle_gives_what_it_gave(name):
    data, expected = STORED[name]
    observe, thing = OBSERVE[name.split()[0]], pickle.loads(data)
    if fresh := IN_PARTS.get(name[:-3]):
        assert thing == fresh
        assert observe(thing) == pytest.approx(expected, rel=0.02)
        expected = observe(fresh)
    assert_same(observe(thing), expected)
    assert_same(observe(pickle.loads(pickle.dumps(thing))), expected)


@pytest.mark.parametrize("name", [n for n in STORED if not n.startswith(("operator", "boundary"))])
def test_todays_pickles_name_no_private_module(name):
    data = pickle.dumps(pickle.loads(STORED[name][0]))
    texts = [arg for _, arg, _ in pickletools.genops(data) if isinstance(arg, str)]
    assert [t for t in texts if t.startswith(("mol.", "timesteppers.", "operators."))] == []


@pytest.mark.parametrize("name", ["solution 1 v1", "scheme 9 v1", "table 2 v1", "fit 0 v2"])
def test_a_released_pickle_opens_before_any_import(name):
    program = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    data = STORED[name][0]
    shown = subprocess.check_output(
        [sys.executable, "-c", program], input=data, cwd=DATA.parents[1]
    )
    assert shown.decode().strip() == type(pickle.loads(data)).__name__


def test_use_does_not_make_a_pickle_grow():
    grid = mol.Grid(s=np.linspace(0, 400, 41))
    operator = grid.d("s", "s")
    before = len(pickle.dumps(operator))
    operator @ grid["s"], operator.tocsr(), grid.d("s")
    assert len(pickle.dumps(operator)) == before


@public
@dataclass(frozen=True)
class Grown:
    old: int
    plain: int = 2
    made: list = field(default_factory=list)


def test_a_field_that_a_pickle_lacks_takes_its_default():
    thing = Grown.__new__(Grown)
    thing.__setstate__({"old": 1})
    assert thing == Grown(1)


def test_a_record_unpacks_as_it_did_before_it_gained_fields():
    model, put = mol.BlackScholes(0.2, 0.05), mol.Option(mol.Put(100), 1, barrier=mol.KnockOut(80))
    assert astuple(model) == (0.2, 0.05, 0)
    assert astuple(put) == ((100,), 1, "european", (80, None, 0, None))
    assert len(astuple(mol.price(model, put, s=100))) == 6
    paying = replace(model, dividends=[mol.Dividend(0.5, 1)])
    assert replace(paying, r=0).dividends == paying.dividends
    assert list(asdict(paying)) == ["vol", "r", "q", "dividends"]
