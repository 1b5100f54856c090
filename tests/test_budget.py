"""The rule for shortcuts with a high price."""

import itertools

from hypothesis import given
from hypothesis import strategies as st

from scipy_sketch import budget

amounts = st.integers(1, 2000)


@given(price=amounts, needed=amounts, forecast=st.floats(0, 1e9))
def test_no_forecast_can_cost_more_than_a_small_factor(price, needed, forecast):
    due = next(spent for spent in itertools.count(1) if budget.is_due(price, spent, forecast))
    cost = needed if needed <= due else due + price
    assert cost <= 4 * min(needed, price)
