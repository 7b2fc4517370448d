"""The library leaves its host's state alone, and copes with the state that it finds."""

import inspect
import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

import mol
import operators
import timesteppers

HERE = Path(__file__).parent


def run(*arguments):
    environment = os.environ | {"PYTHONPATH": str(HERE.parent), "MPLBACKEND": "agg"}
    for name in (
        "TF_CPP_MIN_LOG_LEVEL",
        "TPU_SKIP_MDS_QUERY",
    ):  # this process's jax may have set them
        environment.pop(name, None)
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, text=True, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_tour_of_the_public_functions_changes_nothing():
    assert run(str(HERE / "data" / "tour.py")).split() == ["unchanged"]


def test_a_sweep_in_the_background_leaves_this_threads_filters_in_force():
    inside, done, found = threading.Event(), threading.Event(), []

    def case():
        inside.set()
        done.wait(30)
        return 1

    thread = threading.Thread(target=lambda: found.append(mol.sweep(case, [{}]).results))
    with warnings.catch_warnings():
        warnings.simplefilter("error", mol.AccuracyWarning)
        thread.start()
        inside.wait(30)
        try:
            with pytest.raises(mol.AccuracyWarning):
                mol.implied_vol(mol.Quote(1.0, 0.9), mol.Option(mol.Call(100), 1), s=100, r=0)
        finally:
            done.set()
            thread.join()
    assert found == [[1]]


def test_a_case_may_catch_its_own_warnings():
    def case():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.warn("mine", mol.AccuracyWarning, stacklevel=1)
        return [one.filename for one in caught]

    assert mol.sweep(case, [{}]).results == [[__file__]]


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="it reads Linux's memory counts")
def test_an_import_does_not_make_the_allocator_hoard():
    program = """
import numpy as np, mol
def resident(): return int(open("/proc/self/statm").read().split()[1]) * 4096
before, arrays = resident(), [np.ones(10**6) for _ in range(50)]
kept = np.ones(10**6)
del arrays
print(resident() - before)
"""
    assert int(run("-c", program)) < 1e8


def test_kernels_and_terms_survive_a_numba_with_other_insides():
    program = """
import sys, numba, numba.core.caching, numba.core.cgutils, numpy as np
del numba.core.caching.CompileResultCacheImpl
sys.modules["timesteppers._nonlinear.node_loop"] = None
import mol, timesteppers
assert "operators._machine_code" not in sys.modules
grid = mol.Grid(x=np.arange(3.0))
term = timesteppers.NonlinearTerm(lambda t, u: u**2, [grid.d()])
print(*timesteppers.combine(grid["x"], (2.0, term.evaluate(0.0, np.ones((1, 3)))[1][0])))
"""
    assert run("-c", program).split() == ["4.0", "5.0", "6.0"]


@pytest.mark.parametrize("package", [mol, timesteppers, operators])
def test_every_public_class_shows_its_source(package):
    for name in package.__all__:
        if inspect.isclass(kind := getattr(package, name)):
            assert f"class {name}" in inspect.getsource(kind)


def test_an_edit_of_a_models_parameters_is_seen_at_once():
    model = mol.Diffusion(
        {"s": (0, np.inf)}, 0, lambda s, vol: (vol * s) ** 2, parameters={"vol": 0}
    )
    call = mol.Option(mol.Call(100), 1)
    for model.parameters["vol"] in 0.2, 0.3:
        wanted = mol.exact(mol.BlackScholes(model.parameters["vol"], 0), call, s=100).value
        assert mol.price(model, call, s=100).value == pytest.approx(wanted, abs=1e-4)
        assert mol.solve(model, call)(s=100) == pytest.approx(wanted, abs=1e-3)
