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


def choose_repacking(matrix: Explicit) -> Repacking:
    """Return what to do with a dense or CSR array."""
    if sp.issparse(matrix) and max(matrix.shape) <= costs.MOST_ROWS_STORED_DENSE:
        return Repacking(Storage.DENSE, after_products=3)
    if sp.issparse(matrix) and matrix.shape[0] >= costs.LEAST_ROWS_FOR_DIAGONALS:
        return Repacking(Storage.DIAGONALS)
    return Repacking(Storage.AS_GIVEN)
