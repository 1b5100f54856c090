"""The rate, the steps to go and the stall of an iteration."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scipy_sketch.history import ConvergenceHistory, digits_to_go


def history_of(*tests):
    history = ConvergenceHistory()
    for steps, digits in tests:
        history.note(steps, digits)
    return history


@given(rate=st.floats(1e-3, 0.1), gaps=st.lists(st.integers(1, 9), min_size=2, max_size=10))
def test_geometric_convergence_is_forecast_exactly(rate, gaps):
    steps = [sum(gaps[:count]) for count in range(len(gaps) + 1)]
    history = history_of(*((each, digits_to_go(10 ** (-rate * each), 1e-12)) for each in steps))
    assert history.rate() == pytest.approx(rate)
    assert history.steps_to_go() == pytest.approx(12 / rate - steps[-1])
    assert not history.has_stalled(steps[-1], digits=rate * steps[-1] / 2)
    assert history.has_stalled(steps[-1], digits=2 * rate * steps[-1])


def test_one_bad_test_does_not_spoil_the_forecast():
    assert history_of((0, 10), (10, 8), (20, 6), (30, 4), (40, 5)).steps_to_go() == pytest.approx(100)


def test_a_stall_is_judged_by_the_best_so_far_and_needs_enough_steps():
    history = history_of((0, 9), (10, 3), (20, 8), (30, 4))
    assert history.has_stalled(10)
    assert not history.has_stalled(30)
    assert not history.has_stalled(31, digits=99)


@pytest.mark.parametrize(("error", "to_go"), [(0, 0), (1e-9, 0), (2, math.inf), (math.nan, math.inf)])
def test_errors_that_show_no_rate(error, to_go):
    assert history_of((0, 8), (5, 1), (5, digits_to_go(error, 1e-8))).steps_to_go() == to_go
