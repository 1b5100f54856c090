"""How an explicit matrix is stored for its products."""

import math

import scipy.sparse as sp

from .. import costs
from ..aliases import Explicit

MOST_DIAGONALS = costs.MOST_DIAGONALS


def products_before_repacking(matrix: Explicit, columns: int) -> float:
    """Return when to try storage by diagonals for a dense or CSR array that multiplies this many vectors at once."""
    rows = matrix.shape[0]
    if not sp.issparse(matrix) or columns > 1 or rows < costs.LEAST_ROWS_FOR_DIAGONALS:
        return math.inf
    # The fixed part of the conversion takes a small matrix more products to repay.
    return int(costs.PRODUCTS_BEFORE_REPACKING * (1 + 2 * costs.LEAST_ROWS_FOR_DIAGONALS / rows))


def stays_real(matrix: Explicit, columns: int) -> bool:
    """Tell whether a real matrix should take complex operands by parts, rather than be copied as a complex one.

    For one vector, a complex sparse product is the faster, since it reads the indices once.
    """
    return columns > 1 or not sp.issparse(matrix)
