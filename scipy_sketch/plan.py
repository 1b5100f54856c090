"""The choices that all families share: threads, memory, and whether the caller has left the method to us."""

import math

import numpy as np
from numpy.typing import DTypeLike

from . import costs
from .aliases import Matrix
from .options import Options
from .parallel import blas
from .parallel.distributed import DistributedMatrix
from .parallel.space import Space
from .parallel.threads import Threading
from .validation import is_explicit

_SERIAL = Threading(1, False, False, math.inf)


def choose_threading(matrix: Matrix, workers: int | None, neighbours: int, columns: int, basis: int) -> Threading:
    """Return the threads for a matrix, its columns and a basis of some length, on a machine shared with other ranks."""
    rows, is_dense = matrix.shape[0], isinstance(matrix, np.ndarray)
    load = columns * max(rows, matrix.size // 5 if is_explicit(matrix) else 0)
    if workers is not None:
        return Threading(workers, True, workers > 1 or load >= costs.LOAD_WORTH_HOLDING_BLAS, math.inf)
    # After a product that runs in BLAS, as dense and opaque ones may, its idle threads would starve ours.
    leave_to_blas = rows == matrix.shape[1] and (is_dense or not is_transparent(matrix)) and neighbours == 1
    if load < costs.LOAD_WORTH_HOLDING_BLAS and (is_dense or rows * basis < costs.BASIS_WORTH_HOLDING_BLAS):
        return _SERIAL
    if leave_to_blas or load < costs.LOAD_WORTH_SHARING:
        # Short vectors gain nothing from the threads of BLAS, and lose much if other processes want the cores.
        spares_numpy = leave_to_blas and (is_dense or load >= costs.LOAD_WORTH_SPLITTING)
        return _SERIAL._replace(holds_blas=True, spares_numpy=spares_numpy)
    useful = max(math.isqrt(load // costs.LOAD_PER_SQUARED_THREAD), 2)
    count = min(max(blas.allowed_threads() // neighbours, 1), useful)
    return Threading(count, load >= costs.LOAD_WORTH_SPLITTING, True, costs.ENTRIES_WORTH_A_THREAD)


def is_transparent(matrix: Matrix) -> bool:
    """Tell whether the cost of a product is known. An opaque operator is taken to be expensive."""
    return is_explicit(matrix) or isinstance(matrix, DistributedMatrix)


def orth_is_free(options: Options) -> bool:
    """Tell whether the caller has left the strategy to us."""
    return options.orth == "auto"


def method_is_free(options: Options) -> bool:
    """Tell whether the caller has named no strategy and no sketch, either of which asks for the plain method."""
    sketch_is_free = isinstance(options.sketch, str) and options.sketch == "auto" and options.sketch_size is None
    return orth_is_free(options) and sketch_is_free


def affordable_vectors(space: Space, dtype: DTypeLike, budget: int = costs.DEFAULT_BASIS_BYTES) -> int:
    """Return how many long vectors fit a budget of bytes on the busiest rank."""
    return budget // (np.dtype(dtype).itemsize * max(*space.sizes, 1))
