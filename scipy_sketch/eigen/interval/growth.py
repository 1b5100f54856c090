"""An interval at an end of the spectrum, without factors: ever more pairs are found until one lies beyond it.

The check for missed values then stands in for a count.
"""

from collections.abc import Callable

from ...aliases import Rows
from ...monitoring import Status
from ..davidson.solver import Candidates
from .harvest import Harvest
from .plan import Plan

#: Given k, the number that it may come to, and some of their vectors, it returns the k outermost pairs from the end
#: inwards, or None if it gives up.
Method = Callable[[int, float, Rows | None], Candidates | None]


def grow(plan: Plan, method: Method, harvest: Harvest) -> Harvest | None:
    """Harvest the interval, or return None if that is given up."""
    found = method(plan.first_count, plan.first_count, None)
    while found is not None:
        if found.status is Status.STOPPED or plan.has_passed(found.values):
            harvest.reserve(len(found.values))
            harvest.add(found.vectors, found.status)
            return harvest
        if (k := plan.next_count(found.values)) is None:
            break
        found = method(k, max(k, plan.expected_count(found.values)), found.vectors)
    return None
