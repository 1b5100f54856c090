"""How long the cycles of a linear solve are, and when they end."""

import math
from typing import NamedTuple

from ..aliases import DType
from ..plan import affordable_vectors
from ..session import Session
from ..validation import complex_if
from . import costs
from .request import Request

_SCIPY_RESTART = 20


class Plan(NamedTuple):
    """The basis of a solve, and the most cycles and steps that it may take."""

    restart: int
    basis_dtype: DType
    cycles: int
    steps: float


def choose(session: Session, request: Request) -> Plan:
    """Return the plan for a request."""
    space, restart = session.space, request.restart or _SCIPY_RESTART
    dtype = complex_if(session.dtype.kind == "c", session.dtype if request.basis_dtype is None else request.basis_dtype)
    if request.restart is None and request.maxiter is None:
        affordable = affordable_vectors(space, dtype) // (2 if request.side == "flexible" else 1)
        length = max(min(costs.LONG_RESTART, affordable, space.dimension // costs.ROWS_PER_STEP), restart)
        restart = session.sketches.longest_basis(length, restart)
    cycles, counts_steps = request.maxiter or 10 * space.dimension, request.callback_type == "legacy"
    return Plan(
        min(restart, space.dimension), dtype, cycles, cycles if any(space.ranks.gather(counts_steps)) else math.inf
    )


def true_norm_pays(rows: int, steps: int, gain: float) -> bool:
    """Tell whether a cycle that multiplies the residual by ``gain`` should end with a Gram matrix."""
    return gain > costs.WEAK_CYCLE or rows * steps**2 < costs.CHEAP_GRAM_MATRIX
