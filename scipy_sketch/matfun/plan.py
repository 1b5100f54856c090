"""How long the cycles for f(t A) b are, and what guards it against bad units."""

from typing import NamedTuple

from .. import costs
from ..aliases import Matrix, Reals
from ..plan import affordable_vectors
from ..session import Session
from ..validation import is_explicit
from .request import FunmRequest
from .units import in_good_units


class Route(NamedTuple):
    """For f(t A) b: D⁻¹ A D and D if A is in bad units, and whether the methods for exp(t A) B may step in."""

    matrix: Matrix
    scales: Reals | None
    may_evolve: bool


def function_cycles(session: Session, request: FunmRequest) -> tuple[int, int, int]:
    """Return the most steps in a cycle, in all, and in the stacked matrix of a named function."""
    steps = request.cycles * (request.cycle_length or costs.FUNCTION_STEPS_PER_RESTART)
    affordable = steps if request.two_pass else max(affordable_vectors(session.space, session.dtype), 20)
    default = session.sketches.longest_basis(min(costs.LONGEST_FUNCTION_CYCLE, steps, affordable), 2)
    return min(request.cycle_length or default, session.space.dimension), steps, costs.STACKED_ORDER_WORTH_QUADRATURE


def function_route(session: Session, request: FunmRequest) -> Route:
    """Return the safeguards that an explicit matrix allows."""
    if not is_explicit(request.A) or session.ranks.distributed or not request.t or not len(request.b):
        return Route(request.A, None, False)
    may_evolve = request.is_exponential and request.cycle_length is None and not request.two_pass
    return Route(*in_good_units(request.A, abs(request.t)), may_evolve)
