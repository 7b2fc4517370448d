"""What any price must satisfy, over seeded random models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mol

SPOTS = np.linspace(70, 140, 15)
SCHEME = mol.Richardson(mol.Rannacher(mol.ModifiedCraigSneyd()))


def random_model(kind, rng):
    """A model, its states besides the spot, a grid shape and a tolerance."""
    vol, r, q, kappa, theta, sigma, rho = rng.uniform(
        [0.1, -0.01, 0, 0.5, 0.02, 0.1, -0.9], [0.6, 0.1, 0.05, 4, 0.15, 0.8, 0.9]
    )
    if kind == "black_scholes":
        return mol.BlackScholes(vol, r, q), {}, 100, 1e-4
    if kind == "regimes":
        generator = [[-kappa, kappa], [sigma, -sigma]]
        return mol.RegimeSwitching([vol, 0.2], generator, r, q), {"regime": 0}, 100, 1e-4
    if kind == "heston":
        return mol.Heston(kappa, theta, sigma, rho, r, q), {"v": vol**2}, (80, 30), 1e-3
    if kind == "heston_cir":
        model = mol.HestonCIR(kappa, theta, sigma, rho, 0.5, 0.04, 0.1, q)
        return model, {"v": vol**2, "r": abs(r)}, (50, 20, 10), 2e-3
    heston = mol.Heston(2 + kappa, 0.09, 0.3, rho / 2, r, q)
    return mol.HestonChain(heston, 0.1, (1, 12)), {"v": 0.09}, 40, 0.1  # its forward errs by O(dw²)


@pytest.mark.parametrize("kind", ["black_scholes", "regimes", "heston", "heston_cir", "chain"])
@settings(derandomize=True, deadline=None, max_examples=4, database=None)
@given(seed=st.integers(0, 2**16))
def test_parity_bounds_shape_and_scale(kind, seed):
    rng = np.random.default_rng(seed)
    model, state, shape, tol = random_model(kind, rng)
    T, scale = rng.uniform(0.1, 2), 10 ** rng.uniform(-4, 4)

    def value(payoff, scale=1):
        option, at = mol.Option(payoff(100 * scale), T), state | {"s": scale * SPOTS}
        grid = mol.make_grid(model, option, shape, 4, **at)
        return mol.solve(model, option, grid=grid, scheme=SCHEME, steps=20)(**at) / scale

    call, put, rates = value(mol.Call), value(mol.Put), getattr(model, "heston", model)
    bond = model.bond(T, state["r"]) if "r" in state else np.exp(-np.mean(rates.r) * T)
    asset = SPOTS * np.exp(-rates.q * T)
    assert_allclose(call - put, asset - 100 * bond, atol=tol, rtol=0)
    assert np.all((call > -tol) & (call < asset) & (put > -tol) & (put < 100 * bond))
    assert np.diff(call).min() > -tol
    assert np.diff(put).max() < tol
    assert np.diff(call, 2).min() > -tol
    assert_allclose(value(mol.Call, scale), call, atol=1e-6, rtol=0)
