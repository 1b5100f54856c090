"""Whether a sketch serves a factorization or a least-squares problem, and how long it is."""

import enum

import numpy as np

from .. import costs
from ..plan import method_is_free
from ..session import Session
from .request import Factorization, LeastSquares


class Route(enum.Enum):
    """A way to solve a least-squares problem."""

    HOUSEHOLDER = enum.auto()
    WHOLE = enum.auto()
    GRAM = enum.auto()
    SKETCH = enum.auto()


def factorization_rows(session: Session, request: Factorization) -> int | None:
    """Return the length of the sketch, or None for LAPACK."""
    columns, n = request.W.shape[1], session.space.dimension
    rows = session.sketches.rows_for(columns, costs.QR_SKETCH_ROWS_PER_COLUMN)
    is_futile = request.method == "rcholqr" and session.sketches.given is None and rows >= n
    return None if request.method == "householder" or not 0 < columns < n or is_futile else rows


def block_size(request: Factorization) -> int:
    """Return how many columns a strategy takes at once."""
    return request.block_size or (costs.QR_RESCUE_BLOCK if request.method == "rcholqr" else 1)


def needs_no_start(session: Session, request: LeastSquares) -> bool:
    """Tell whether a small problem comes with no option that would have to be checked or served."""
    options = session.options
    return options.rng is None and options.monitor is None and options.workers is None and _is_small(session, request)


def least_squares_route(session: Session, request: LeastSquares) -> tuple[Route, int]:
    """Return the way to go, and the length of a sketch if it comes to one. All ranks call."""
    columns, n = request.A.shape[1], session.space.dimension
    each = max(int(costs.LSTSQ_MOST_SHARE_OF_ROWS * n / (columns + 1)), costs.LSTSQ_LEAST_ROWS_PER_COLUMN)
    rows = session.sketches.rows_for(columns + 1, min(each, costs.LSTSQ_MOST_ROWS_PER_COLUMN))
    if _is_small(session, request):
        return Route.HOUSEHOLDER, rows
    if not columns or request.b.shape[1:] == (0,) or rows >= n:
        return Route.WHOLE, rows
    return Route.GRAM if all(session.ranks.gather(_is_free_and_dense(session, request))) else Route.SKETCH, rows


def route_after_gram(session: Session) -> Route:
    """Return the way to go for a dense matrix that is too ill-conditioned for its Gram matrix."""
    return Route.SKETCH if session.ranks.distributed else Route.HOUSEHOLDER


def reflector_block(request: LeastSquares) -> int:
    """Return how many Householder reflectors to apply at once."""
    return costs.LSTSQ_REFLECTOR_BLOCK if min(request.A.shape) >= costs.LSTSQ_REFLECTOR_BLOCK else 1


def _is_free_and_dense(session: Session, request: LeastSquares) -> bool:
    return isinstance(request.A, np.ndarray) and request.method is None and method_is_free(session.options)


def _is_small(session: Session, request: LeastSquares) -> bool:
    is_alone = not session.ranks.distributed
    return is_alone and _is_free_and_dense(session, request) and request.A.size <= costs.LSTSQ_MOST_SMALL_ENTRIES
