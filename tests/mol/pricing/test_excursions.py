"""The axes follow a state wherever its drift takes it: with little noise, or there and back."""

import math

import numpy as np
import pytest

from mol import (
    BlackScholes,
    Call,
    Curve,
    Diffusion,
    Heston,
    Option,
    Put,
    exact,
    price,
)

CALL = Option(Call(100), 1)


@pytest.mark.parametrize(
    ("theta", "sigma", "v"),
    [
        (0.09, 0, 0.04),
        (0.09, 0.001, 0.04),
        (Curve([0.5, 1], [0.3, 0]), 0.1, 0.04),
        (Curve([0.5, 1], [0.01, 0.3]), 0.01, 0.15),
    ],
)
@pytest.mark.parametrize("kappa", [2, 5])
def test_a_variance_that_follows_its_drift(kappa, theta, sigma, v):
    model = Heston(kappa, theta, sigma, -0.5, r=0.03)
    found, true = (pricer(model, CALL, s=100, v=v).value for pricer in (price, exact))
    assert found == pytest.approx(true, abs=1e-4)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_carry_that_turns(sign):
    model = BlackScholes(0.01, Curve([0.5, 1], [0.4 * sign, -0.4 * sign]))
    found, true = (pricer(model, CALL, s=100).value for pricer in (price, exact))
    assert found == pytest.approx(true, abs=1e-4)


def test_a_spot_that_reverts_to_a_moving_level():
    level, speed, noise = Curve([0.5, 1], [90, 110]), 6, 3
    model = Diffusion(
        {"s": (-np.inf, np.inf)}, lambda s, t: speed * (level(t) - s), noise**2, breaks=[0.5]
    )
    decay = math.exp(-speed / 2)
    mean = 110 + (90 + 10 * decay - 110) * decay
    spread = noise * math.sqrt((1 - decay**4) / (2 * speed))
    z = (mean - 108) / spread
    bachelier = z * (1 + math.erf(z / 2**0.5)) / 2 + math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    found = price(model, Option(Call(108), 1), s=100).value
    assert found == pytest.approx(spread * bachelier, abs=1e-4)


@pytest.mark.parametrize("maturity", [0.5, 1, 2])
def test_a_variance_that_only_falls_from_the_state_asked_for(maturity):
    model, call = Heston(5, 0.01, 0.01, -0.5, 0.03), Option(Call(100), maturity)
    quote = price(model, call, s=100, v=0.2)
    assert abs(quote.value - exact(model, call, s=100, v=0.2).value) < quote.error < 1e-4


def test_an_american_put_whose_drift_outruns_its_steps_at_zero_variance():
    model, put = Heston(0.55, 0.03, 0.85, -0.2, 0.07), Option(Put(110), 2, "american")
    # From far finer solves on other grids, by studies.honesty.references.reference: ± 2e-5.
    assert price(model, put, s=100, v=0.02).value == pytest.approx(10.34734, abs=1e-4)
