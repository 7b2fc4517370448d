"""The judgement and the refinement, on sequences whose limits are known."""

import numpy as np
import pytest

from mol import SolverError
from mol._pricing.accuracy import Accuracy
from mol._pricing.judgement import judge
from mol._pricing.refinement import Direction, Refinement

K = np.arange(4.0)


def judged(errors, order, neighbour=None):
    """The error that is left after the correction, and the one that is reported. The limit is 0."""
    columns = np.array([errors] if neighbour is None else [errors, neighbour]).T
    correction, error = judge([c.reshape(1, 1, -1) for c in np.diff(columns, axis=0)], 1.5**order)
    return abs(errors[-1] + correction.item()), error.item()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_steady_sequence_is_extrapolated_and_trusted_more_with_each_level(order):
    errors = 1.5 ** (-order * K)
    (left, reported), (_, after_two) = judged(errors, order), judged(errors[1:], order)
    assert left < 1e-12
    assert 0.2 * errors[-1] < reported < after_two < errors[-1]


SEQUENCES = {
    "slow": 1.5 ** (-0.8 * K),
    "slowing down": 1.5 ** (-4 * K) + 0.03 * 1.5 ** (-2 * K),
    "faster than can be": 10.0**-K,
    "oscillating": (-2.0) ** -K,
    "oscillating without decay": 0.01 * (-1.0) ** K,
    "cancelling": 1.5 ** (-4 * K) - 0.12 * 1.5 ** (-2 * K),
    "lucky in its last change": np.array([1, 0.2, 0.01, 0.0099]),
    "irregular": np.array([-0.19, -0.11, 0.005, -0.018]),
}


@pytest.mark.parametrize("name", SEQUENCES)
def test_the_reported_error_covers_the_true_one(name):
    left, reported = judged(SEQUENCES[name], 4)
    assert left <= reported < 10 * abs(np.diff(SEQUENCES[name])[1:]).max()


def test_a_stalled_sequence_is_not_extrapolated_and_is_doubted_beyond_its_changes():
    left, reported = judged(1 + 0.01 * K, 4)
    assert left == pytest.approx(1.03)
    assert reported > 0.03


def test_a_price_that_stands_still_by_luck_is_doubted_for_its_neighbour():
    still, moving = np.full(4, 0.01), 1.5 ** (-2 * K)
    assert judged(still, 2)[1] < 1e-100
    assert judged(still, 2, neighbour=moving)[1] > 0.01


class Sum:
    """1, with an error in each direction that decays at its order."""

    def __init__(self, sizes, orders, regular=False, stable=lambda levels: True):
        self.sizes, self.orders, self.regular, self.stable = sizes, orders, regular, stable
        self.directions = [Direction(order) for order in orders]

    def steps(self, level):
        return round(7 * 1.5**level)

    def cost(self, levels):
        return 1e6 * 1.5 ** sum(levels)

    def measure(self, levels, greeks):
        if not self.stable(levels):
            raise SolverError("blew up")
        fineness = [*(1.5**level for level in levels[:-1]), self.steps(levels[-1]) / 7]
        return np.full(
            (1, 1, 1), 1 + np.dot(self.sizes, np.power(fineness, -np.array(self.orders)))
        )


def refined(ladder, tol=1e-4, budget=1e12):
    search = Refinement(ladder, Accuracy(tol, budget=budget))
    search.start()
    while search.advance():
        pass
    correction, errors, _ = search.result()
    return (
        search,
        abs(ladder.measure(search.levels, False).item() + correction.item() - 1),
        errors.item(),
    )


def test_only_the_direction_that_errs_is_refined():
    search, true, reported = refined(Sum([1e-7, 1, 1e-7], [4.0, 2.0, 3.0]))
    assert search.met.all()
    assert true < reported < 1e-4
    assert search.levels[0] == search.levels[2] == 2 < 8 < search.levels[1]


@pytest.mark.parametrize("regular", [False, True])
def test_errors_in_space_and_time_that_cancel_are_both_counted(regular):
    search, true, reported = refined(Sum([0.1, -0.1], [2.0, 2.0], regular))
    assert true < reported < 1e-4
    assert min(search.levels) > 5


def test_a_greek_that_slows_down_is_covered_when_the_value_needs_no_refinement():
    """The Greek's first change suggests order 2, which would leave it an error of only 0.2."""
    greek = [1, 0.45, 0.33]

    class WithGreek(Sum):
        def measure(self, levels, greeks):
            value = super().measure(levels, greeks)
            return np.vstack([value, [[[greek[levels[0]]]]]]) if greeks else value

    search = Refinement(WithGreek([1e-7, 1e-7], [2.0, 2.0], regular=True), Accuracy(1e-4))
    search.start()
    assert not search.advance()
    _, errors, _ = search.result()
    assert greek[-1] < errors[1].item() < greek[0]


def test_an_unstable_level_is_cured_by_more_steps():
    search, true, _ = refined(Sum([1, 1e-6], [4.0, 2.0], stable=lambda k: k[1] >= k[0] - 1))
    assert true < 1e-4
    assert search.levels[1] >= search.levels[0] - 1 > 2


def test_a_budget_ends_the_search_with_an_error_that_still_holds():
    search, true, reported = refined(Sum([1, 1], [2.0, 2.0]), budget=1e8)
    assert not search.met.any()
    assert search.spent <= 1e8
    assert true < reported
