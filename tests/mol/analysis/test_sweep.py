"""Sweeps on every kind of executor, and the pickling that they rest on."""

import csv
import io
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import mol

CALL = mol.Option(mol.Call(100), 1)
HESTON = mol.Heston(1.5, 0.04, 0.3, -0.7, 0.03)


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module", params=["here", "threads", "processes", "dask"])
def executor(request):
    if request.param == "here":
        yield None
    elif request.param == "dask":
        distributed = pytest.importorskip("distributed")
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=2, **loopback) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client.get_executor(pure=False)
    else:
        with ThreadPoolExecutor(2) if request.param == "threads" else processes() as pool:
            yield pool


def solved(vol, strike=100):
    return mol.solve(mol.BlackScholes(vol, 0.03), mol.Option(mol.Call(strike), 1))


class Awkward(Exception):
    """It pickles, but does not unpickle."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def misbehave(how):
    if how == "raise awkward":
        raise Awkward("no", "luck")
    if how == "raise lock":
        raise ValueError("locked", threading.Lock())
    if how in ("warn", "warn again"):
        warnings.warn(f"told to {how}", mol.AccuracyWarning, stacklevel=1)
    return {"return lock": threading.Lock(), "return awkward": Awkward(1, 2)}.get(how, how)


def test_order_is_kept_and_a_failure_is_reported(executor):
    with pytest.warns(mol.AccuracyWarning, match="2 of 6 .* vol=-1, strike=90 failed: ValueError"):
        result = mol.sweep(solved, {"vol": [0.3, -1, 0.1], "strike": [90, 110]}, executor=executor)
    assert [f.case for f in result.failures] == result.cases[2:4]
    assert isinstance(result.failures[0].error, ValueError)
    assert "in solved" in result.failures[0].traceback
    assert result.results[2:4] == [None, None]
    for i, (vol, strike) in {0: (0.3, 90), 1: (0.3, 110), 4: (0.1, 90), 5: (0.1, 110)}.items():
        assert np.array_equal(result.results[i].values, solved(vol, strike).values)


def test_what_does_not_pickle_loses_nothing_else(executor):
    hows = ["raise awkward", "raise lock", "return lock", "return awkward"]
    hows += [threading.Lock(), Awkward(1, 2), "fine"]
    with pytest.warns(mol.AccuracyWarning, match="no result"):
        result = mol.sweep(misbehave, {"how": hows}, executor=executor)
    local = executor is None or isinstance(executor, ThreadPoolExecutor)
    assert [f.case["how"] for f in result.failures] == hows[: 2 if local else 6]
    assert "no luck" in str(result.failures[0])
    assert "locked" in str(result.failures[1])
    assert all("does not pickle" in str(failure) for failure in result.failures[2:])
    assert result.results[-1] == "fine"


def test_warnings_reach_the_caller(executor):
    hows = ["warn", "fine", "warn again"] * 10
    with pytest.warns(mol.AccuracyWarning) as heard:
        before = warnings.showwarning, list(warnings.filters)
        assert mol.sweep(misbehave, {"how": hows}, executor=executor).results == hows
        assert (warnings.showwarning, warnings.filters) == before
    assert [(str(w.message), w.filename) for w in heard if w.category is mol.AccuracyWarning] == [
        (f"how={how} and 9 more: told to {how}", __file__) for how in ("warn", "warn again")
    ]


def test_convergence_on_an_executor(executor):
    narrow = mol.HestonChain(HESTON, 0.05, (7, 9))
    errors = []
    for where in executor, None:
        with pytest.warns(mol.AccuracyWarning, match="too narrow"):
            errors += [
                mol.convergence(narrow, CALL, levels=2, executor=where, s=100, v=0.04).errors
            ]
    assert np.array_equal(*errors)


FORK = """
import multiprocessing, os, sys
from concurrent.futures import ProcessPoolExecutor
import mol

def pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("fork"))

def value(vol):
    if vol is None:
        os._exit(1)
    return mol.solve(mol.BlackScholes(vol, 0.03), mol.Option(mol.Call(100), 1))(s=100)

vols = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
here = [value(vol) for vol in vols]
with pool() as executor:
    assert mol.sweep(value, {"vol": vols}, executor=executor).results == here
    result = mol.sweep(value, {"vol": [*vols[:2], None, *vols[2:]]}, executor=executor)
assert 2 in result.unfinished
for _ in range(2):
    with pool() as executor:
        result = result.resume(executor)
assert result.results == [*here[:2], None, *here[2:]]
assert list(map(str, result.failures)) == ["vol=None failed: RuntimeError: its worker died"]
assert not result.unfinished
assert not {"jax", "matplotlib", "tqdm", "xarray"} & set(sys.modules)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")
def test_forked_workers_and_one_that_dies():
    # In a new interpreter, since this one may have imported jax.
    subprocess.run([sys.executable, "-c", FORK], check=True, timeout=300)


SPAWN = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import mol

PLACE = "parent"

def move():
    global PLACE
    PLACE = "worker"

def place():
    return PLACE

if __name__ == "__main__":
    import cloudpickle  # as jax does
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), move) as pool:
        assert mol.sweep(place, [{}], executor=pool).results == ["worker"]
"""


def test_a_process_pool_pickles_as_it_would_itself(tmp_path):
    pytest.importorskip("cloudpickle")
    (tmp_path / "script.py").write_text(SPAWN, "utf-8")
    environment = os.environ | {"PYTHONPATH": os.path.dirname(mol.__path__[0])}
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True, env=environment)


def test_a_lambda_goes_wherever_the_executor_can_send_one(executor):
    if isinstance(executor, ProcessPoolExecutor):
        with pytest.warns(mol.AccuracyWarning, match="does not pickle"):
            mol.sweep(lambda: 3, [{}], executor=executor)
    else:
        assert mol.sweep(lambda n: lambda: n, {"n": [3]}, executor=executor).results[0]() == 3


def test_a_shutdown_leaves_the_rest_unfinished():
    pool = ThreadPoolExecutor(1)

    def square(n):
        if n == 0:
            time.sleep(0.1)  # for the others to be queued
            pool.shutdown(wait=False, cancel_futures=True)
        return n * n

    with pytest.warns(mol.AccuracyWarning, match="3 of 4"):
        result = mol.sweep(square, {"n": range(4)}, executor=pool)
    assert result.unfinished == [1, 2, 3]
    with pytest.warns(mol.AccuracyWarning, match="3 of 3"):
        assert result.resume(pool).unfinished == [1, 2, 3]
    with ThreadPoolExecutor(2) as another:
        assert result.resume(another).results == [0, 1, 4, 9]


def cells(results):
    table = mol.sweep(lambda i: {"=x": results[i]}, {"i": range(len(results))})
    return [row[1] for row in csv.reader(io.StringIO(table.to_csv()))]


def test_text_stays_text_in_csv():
    texts = ["=1+1", "+A1", "-A1", "@x", " =1"]
    assert cells(texts) == [f"'{text}" for text in ["=x", *texts]]
    plain = [-1, -1e-9, np.float64(-0.1), -np.inf, "-2", "two\nlines,  wide"]
    assert cells(plain)[1:] == list(map(str, plain))


def test_numbers_stay_whole_in_csv():
    pd = pytest.importorskip("pandas")
    x = np.linspace(1, 2, 2000)
    _, series, listed, named, inside = cells([pd.Series(x), [x], {"x": x}, mol.Quote(x)])
    assert [series, listed, named] == list(map(str, [x.tolist(), [x.tolist()], {"x": x.tolist()}]))
    assert all(str(number) in inside for number in x[1:-1].tolist())


def test_labels_become_plain_latex():
    text = mol.sweep(lambda i: {"κθ\n\nv₀": "Δ ≤ 5% | σ²"}, {"i": [1]}).to_latex()
    assert r"i & $\kappa$$\theta$ v$_0$ \\" in text
    assert r"$\Delta$ $\leq$ 5\% $|$ $\sigma$$^2$ \\" in text


def test_the_table():
    def quote(vol):
        return mol.exact(mol.BlackScholes(vol, 0), CALL, s=100)

    result = mol.sweep(quote, [{"vol": 0.2}])
    heading, row = result.to_csv().splitlines()
    assert heading.startswith("vol,value,error,delta,gamma,theta")
    assert float(row.split(",")[1]) == quote(0.2).value
    assert str(mol.sweep(lambda n: n * n, {"n": [3]})).split() == ["n", "result", "3", "9"]


def test_bad_input():
    for cases in {"vol": 0.2}, [0.2], [], {"vol": []}, 3:
        with pytest.raises((TypeError, ValueError), match="cases"):
            mol.sweep(solved, cases)
    with pytest.raises(TypeError, match="function"):
        mol.sweep(None, [{}])


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize(
    "thing",
    [
        HESTON,
        mol.BlackScholes(0.2, 0.03),
        mol.HestonCIR(1.5, 0.04, 0.3, -0.5, 0.5, 0.04, 0.1),
        mol.RegimeSwitching([0.1, 0.3], [[-1, 1], [2, -2]], 0.03),
        mol.HestonChain(HESTON, 0.05, (2, 20)),
        mol.Option(mol.Call(90) - 2 * mol.Digital(100) + 1, 1, [0.5], mol.KnockOut(80, dates=[1])),
        mol.Costs(1 / 52, spot=0.002),
        mol.Richardson(mol.Rannacher(mol.HundsdorferVerwer())),
        mol.ExplicitEuler(),
        mol.BDF2(),
        mol.Grid(s=[0, 1, 3], v=[0, 1, 2], order=4),
    ],
    ids=lambda thing: type(thing).__name__,
)
def test_inputs_pickle(thing):
    assert copied(thing) == thing


@pytest.mark.parametrize(
    ("option", "costs"),
    [
        (mol.Option(mol.Put(100), 1, "american", mol.KnockOut(upper=130, rebate=1)), None),
        (mol.Option(mol.Call(100), 1, barrier=mol.KnockIn(lower=90)), None),
        (mol.Option(mol.Payoff(np.sqrt), 1), None),
        (CALL, mol.Costs(1 / 52, spot=0.002)),
    ],
)
def test_solutions_pickle(option, costs):
    solution = mol.solve(mol.BlackScholes(0.2, 0.03), option, steps=10, costs=costs, keep=[0.5])
    copy = copied(solution)
    assert copy.quote(s=101) == solution.quote(s=101)
    assert copy.kept[0.5].quote(s=101) == solution.kept[0.5].quote(s=101)


def test_a_users_diffusion_pickles():
    model = mol.Diffusion({"x": (-np.inf, np.inf)}, 0.01, 0.04, 0.03, log_spot=True)
    assert mol.solve(copied(model), CALL)(x=4.6) == copied(mol.solve(model, CALL))(x=4.6)


def test_to_xarray():
    pytest.importorskip("xarray")
    grid = mol.make_grid(HESTON, CALL, (20, 10))
    solution = mol.solve(HESTON, CALL, grid=grid, steps=8, keep=[0.5, 0.25])
    array, state = solution.to_xarray(), {"s": grid.axes["s"][9], "v": grid.axes["v"][3]}
    assert (array.dims, array.t.values.tolist()) == (("t", "s", "v"), [0, 0.25, 0.5])
    assert float(array.sel(t=0.5, **state)) == pytest.approx(solution.kept[0.5](**state))
    assert solution.kept[0.5].to_xarray().dims == ("s", "v")
