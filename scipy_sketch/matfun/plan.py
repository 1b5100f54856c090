"""The attempts at f(t A) b, and how long their cycles are."""

from collections.abc import Iterator
from typing import NamedTuple

from .. import costs
from ..operators.balancing import balancing_over_time
from ..operators.scaling import Scaling
from ..plan import affordable_vectors
from ..session import Session
from .request import FunmRequest


class Attempt(NamedTuple):
    """The restarted iteration under a scaling, or the methods for exp(t A) B."""

    scaling: Scaling = Scaling()
    as_exponential: bool = False


def attempts(session: Session, request: FunmRequest) -> Iterator[Attempt]:
    """Yield what to try for as long as rounding errors spoil the result. Only an explicit matrix has a choice."""
    has_choice = session.traits.is_local and bool(request.t)
    if has_choice and (scaling := balancing_over_time(request.A, abs(request.t))):
        yield Attempt(scaling)
    yield Attempt()
    if has_choice and request.is_exponential and request.cycle_length is None and not request.two_pass:
        yield Attempt(as_exponential=True)


def function_cycles(session: Session, request: FunmRequest) -> tuple[int, int, int]:
    """Return the most steps in a cycle, in all, and in the stacked matrix of a named function."""
    steps = request.cycles * (request.cycle_length or costs.FUNCTION_STEPS_PER_RESTART)
    affordable = steps if request.two_pass else max(affordable_vectors(session.space, session.dtype), 20)
    default = session.sketches.longest_basis(min(costs.LONGEST_FUNCTION_CYCLE, steps, affordable), 2)
    return min(request.cycle_length or default, session.space.dimension), steps, costs.ORDER_WORTH_QUADRATURE
