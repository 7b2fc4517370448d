"""A term gives what jax gives, whether or not it can be compiled as one loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mol
from timesteppers import NonlinearTerm
from timesteppers._nonlinear import node_loop, pointwise

GRID = mol.Grid(x=np.arange(7.0), y=np.arange(7.0))
D = np.random.default_rng(0).normal(size=(2, 7, 7))
D[:, 0, :4] = [[0, 1, np.nan, 1], [0, 1, 1, np.nan]]  # kinks, ties and NaN
K = 1 + GRID["x"]

PLAIN = {
    "arithmetic": lambda t, a, b, k: -t * a / k + b**3 - k**-2 * jnp.square(a - b) + a**0,
    "roots": lambda t, a, b, k: jnp.sqrt(a * a + b * b) + abs(a),
    "extremes": lambda t, a, b, k: jnp.maximum(a, b) - 2 * jnp.minimum(b, 0) + jnp.clip(a, -1, 1),
    "logic": lambda t, a, b, k: jnp.where(((a > 0) & ~(b <= 0)) | (a == b), a * b, k) + (a < b) * k,
    "exponentials": lambda t, a, b, k: jnp.exp(a) * jnp.tanh(b / 4) + jnp.log1p(a * a) + k**a,
    "waves": lambda t, a, b, k: jnp.sin(a) * jnp.cos(b) + jnp.sign(a) * (a != b) + jnp.log(k),
    "constant": lambda t, a, b, k: 2.0,
}
OTHERS = {
    "a rare function": lambda t, a, b, k: jnp.arctan(a) * b,
    "a closure": lambda t, a, b, k: GRID["y"] * a,
    "the grid's size": lambda t, a, b, k: a / a.shape[0] + b,
    "an entry of the data": lambda t, a, b, k: k[2, 0] * a,
    "a sum of the data": lambda t, a, b, k: k.sum() * a,
    "transposed data": lambda t, a, b, k: k.T * a,
    "integers": lambda t, a, b, k: (k / 2).astype(int) * a,
    "truth of a number": lambda t, a, b, k: k.astype(bool) * a,
}


@pytest.fixture
def loops(monkeypatch):
    """The loops that have been compiled."""
    made, make = [], node_loop.NodeLoop
    monkeypatch.setattr(pointwise, "_LOOPS", {})
    monkeypatch.setattr(node_loop, "NodeLoop", lambda *a: made.append(make(*a)) or made[-1])
    return made


@pytest.mark.parametrize("name", PLAIN | OTHERS)
def test_values_and_slopes_are_those_of_jax(name, loops):
    function = (PLAIN | OTHERS)[name]
    value, slopes = NonlinearTerm(function, [GRID.d()] * 2, [K]).evaluate(0.5, D)
    with jax.enable_x64(True):
        expected, pullback = jax.vjp(
            lambda d: function(0.5, *d, jnp.array(K)) + jnp.zeros(GRID.shape), D
        )
        (gradient,) = pullback(jnp.ones(GRID.shape))
    assert_allclose(value, expected, rtol=1e-13)
    assert_allclose(slopes, np.nan_to_num(gradient, posinf=0, neginf=0), rtol=1e-13)
    assert len(loops) == (name in PLAIN)


@pytest.mark.parametrize("side", ["holder", "writer"])
def test_costs_compile_once_for_all_grids(side, loops):
    pointwise._compile_once.cache_clear()
    model, put = mol.Heston(3, 0.09, 0.3, -0.5, 0.03), mol.Option(mol.Put(100), 0.5)
    costs = mol.Costs(1 / 52, spot=0.002, variance=0.002, side=side)
    for shape in (30, 12), (40, 16):
        mol.solve(model, put, grid=mol.make_grid(model, put, shape), steps=4, costs=costs)
    assert len(loops) == 1


def test_a_false_mask_hides_nan_as_it_does_in_jax():
    def root(t, x):
        return (x > 0) * jnp.sqrt(x)

    x = np.where(D[:1] > 0, 4.0, -1.0)
    value, _ = NonlinearTerm(root, [GRID.d()]).evaluate(0.0, x)
    assert np.array_equal(value, jax.jit(root)(0.0, x[0]))
    assert set(value.flat) == {0, 2}


def test_equal_formulas_share_a_loop_and_no_others_do(loops):
    for rate in 0.1, 0.1 + 1e-16 * 8, 0.1:
        term = NonlinearTerm(lambda t, u, rate=rate: rate * u, [GRID.d()], pure=True)
        assert term.evaluate(0.0, D[:1])[1].max() == rate
    assert len(loops) == 2
