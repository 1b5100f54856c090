"""Which method evaluates a matrix function, and with how long a basis."""

import math

from ..plan import affordable_vectors, orth_is_free
from ..session import Session
from ..validation import is_explicit
from . import costs
from .request import ExpmRequest, FunmRequest

LEAST_BASIS = 8


def dense_is_faster(session: Session, request: ExpmRequest) -> bool:
    """Tell whether a small matrix has so many vectors to act on that its exponential is cheaper to form."""
    n, columns = request.B.shape
    free = orth_is_free(session.options) and not session.ranks.distributed and is_explicit(request.A)
    return free and columns > 1 and 0 < len(request.times) * (n**3 + 50**3) < columns * 100**3


def exponential_basis(session: Session, request: ExpmRequest) -> int:
    """Return how many Krylov vectors to hold."""
    balanced = min(math.isqrt(20_000 + 3 * max(session.space.sizes)), costs.LONGEST_EXPONENTIAL_BASIS)
    length = max(min(balanced, affordable_vectors(session.space, session.dtype)), 30)
    return min(request.max_basis or session.sketches.longest_basis(length, LEAST_BASIS), session.space.dimension + 1)


def function_cycles(session: Session, request: FunmRequest) -> tuple[int, int]:
    """Return the most steps in a cycle, and in all."""
    steps = request.cycles * (request.cycle_length or costs.FUNCTION_STEPS_PER_RESTART)
    affordable = steps if request.two_pass else max(affordable_vectors(session.space, session.dtype), 20)
    default = session.sketches.longest_basis(min(costs.LONGEST_FUNCTION_CYCLE, steps, affordable), 2)
    return min(request.cycle_length or default, session.space.dimension), steps
