"""Whether a sketch serves a factorization, and the attempts at a least-squares problem."""

import enum
from collections.abc import Iterator

from .. import costs
from ..errors import fits_in_memory
from ..plan import forced_method, method_is_free
from ..session import Session
from .request import LeastSquares, QRRequest


class Route(enum.StrEnum):
    """A way to solve a least-squares problem, by its name in `History.plan`."""

    HOUSEHOLDER = "LAPACK's QR"
    GRAM = "refined normal equations"
    SKETCH = "sketch and precondition"
    SVD = "LAPACK's SVD"


def factorization_rows(session: Session, request: QRRequest) -> int | None:
    """Return the length of the sketch, or None for LAPACK."""
    columns = request.W.shape[1]
    n = session.space.dimension
    rows = session.sketches.rows_for(columns, costs.QR_ROWS_PER_COLUMN)
    is_futile = request.method == "rcholqr" and session.sketches.given is None and rows >= n
    return None if request.method == "householder" or not 0 < columns < n or is_futile else rows


def block_size(request: QRRequest) -> int:
    return request.block_size or (costs.REFLECTOR_BLOCK if request.method == "rcholqr" else 1)


def least_squares_attempts(session: Session, request: LeastSquares) -> Iterator[Route]:
    """Yield the ways to go, of which the last is the plainest. All ranks call."""
    traits = session.traits
    columns = request.A.shape[1]
    count = request.columns_of_b.shape[1]
    is_free = traits.is_dense and request.method is None and method_is_free(session.options)
    is_own = is_free and traits.is_local
    is_small = is_own and traits.entries <= costs.MOST_ENTRIES_IN_CACHE
    is_tall = not is_small and columns and count and least_squares_rows(session, request) < session.space.dimension
    if forced := forced_method(Route):
        yield Route(forced)
    if is_tall and is_free:
        yield Route.GRAM  # it declines an ill-conditioned matrix
    if is_own and (is_small or is_tall) and 0 < count <= columns < traits.rows:
        yield Route.HOUSEHOLDER
    if is_tall and not is_own:
        yield Route.SKETCH
    if not is_tall or all(session.ranks.gather(fits_in_memory(16 * session.space.dimension * columns))):
        yield Route.SVD


def least_squares_rows(session: Session, request: LeastSquares) -> int:
    """Return the length of a sketch. A longer one spares steps, until its factorization costs as much as they do."""
    columns = request.A.shape[1] + 1
    affordable = session.space.dimension // (costs.QR_ROWS_PER_COLUMN * columns)
    each = min(max(affordable, costs.SKETCH_ROWS_PER_VECTOR), costs.LSTSQ_ROWS_PER_COLUMN)
    return session.sketches.rows_for(columns, each)


def reflector_block(request: LeastSquares) -> int:
    return costs.REFLECTOR_BLOCK if min(request.A.shape) >= costs.REFLECTOR_BLOCK else 1
