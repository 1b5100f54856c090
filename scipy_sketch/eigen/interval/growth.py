"""An interval at an end of the spectrum, without factors: ever more pairs are found until one lies beyond it.

The check for missed values then stands in for a count.
"""

from collections.abc import Callable

from ...aliases import Rows
from ...monitoring import Status
from ..davidson.solver import Candidates
from .harvest import Harvest
from .plan import Plan

#: Returns the k outermost pairs, from the end inwards, given some of their vectors. None if it gives up.
Method = Callable[[int, Rows | None], Candidates | None]


def grow(plan: Plan, end: str, method: Method, harvest: Harvest) -> bool:
    """Harvest the interval, and tell whether it could."""
    k: int | None = plan.first_count
    found = None
    while k is not None and (found := method(k, None if found is None else found.vectors)) is not None:
        if found.status is Status.STOPPED or plan.has_passed(end, found.values):
            harvest.reserve(k)
            harvest.add(found.values, found.vectors, found.status)
            return True
        k = plan.next_count(end, found.values)
    return False
