"""How an explicit matrix is stored for its products."""

import enum
from typing import NamedTuple

import scipy.sparse as sp

from .. import costs
from ..aliases import Explicit


class Storage(enum.Enum):
    """A form that may be faster than the caller's."""

    AS_GIVEN = enum.auto()
    DENSE = enum.auto()
    DIAGONALS = enum.auto()


class Repacking(NamedTuple):
    """The storage to try once a solve has run long enough to repay it."""

    storage: Storage
    after_products: int = costs.PRODUCTS_BEFORE_REPACKING
    most_diagonals: int = costs.MOST_DIAGONALS


def choose_repacking(matrix: Explicit, columns: int) -> Repacking:
    """Return what to do with a dense or CSR array that multiplies this many vectors at once."""
    if sp.issparse(matrix) and max(matrix.shape) <= costs.MOST_ROWS_STORED_DENSE:
        return Repacking(Storage.DENSE, after_products=3)
    if sp.issparse(matrix) and columns == 1 and matrix.shape[0] >= costs.LEAST_ROWS_FOR_DIAGONALS:
        # The fixed part of the conversion takes a small matrix more products to repay.
        wait = 1 + 2 * costs.LEAST_ROWS_FOR_DIAGONALS / matrix.shape[0]
        return Repacking(Storage.DIAGONALS, int(wait * costs.PRODUCTS_BEFORE_REPACKING))
    return Repacking(Storage.AS_GIVEN)


def stays_real(matrix: Explicit, columns: int) -> bool:
    """Tell whether a real matrix should take complex operands by parts, rather than be copied as a complex one.

    For one vector, a complex sparse product is the faster, since it reads the indices once.
    """
    return columns > 1 or (not sp.issparse(matrix) and len(matrix) > costs.MOST_ROWS_STORED_DENSE)
