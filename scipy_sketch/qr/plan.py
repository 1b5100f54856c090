"""Whether a sketch serves a factorization or a least-squares problem, and how long it is."""

from ..session import Session
from . import costs
from .request import Factorization, LeastSquares


def factorization_rows(session: Session, request: Factorization) -> int | None:
    """Return the length of the sketch, or None for LAPACK."""
    columns, n = request.W.shape[1], session.space.dimension
    rows = session.sketches.rows_for(columns, costs.QR_SKETCH_ROWS_PER_COLUMN)
    is_futile = request.method == "rcholqr" and session.sketches.given is None and rows >= n
    return None if request.method == "householder" or not 0 < columns < n or is_futile else rows


def block_size(request: Factorization) -> int:
    """Return how many columns a strategy takes at once."""
    return request.block_size or (costs.QR_RESCUE_BLOCK if request.method == "rcholqr" else 1)


def least_squares_rows(session: Session, request: LeastSquares) -> int | None:
    """Return the length of the sketch, or None for LAPACK."""
    vectors, n = request.A.shape[1] + 1, session.space.dimension
    each = max(int(costs.LSTSQ_MOST_SHARE_OF_ROWS * n / vectors), costs.LSTSQ_LEAST_ROWS_PER_COLUMN)
    rows = session.sketches.rows_for(vectors, min(each, costs.LSTSQ_MOST_ROWS_PER_COLUMN))
    return None if vectors == 1 or request.b.shape[1:] == (0,) or rows >= n else rows
