"""When SciPy's own factorization comes first, and when the symmetric mode is worth a try."""

import numpy as np

from ... import costs
from ...aliases import DType, Sparse
from ...operators.entries import with_entries
from ...operators.inverses.plan import choose_ordering
from ...operators.inverses.profile import find_profile
from ...operators.traits import Traits
from ...plan import forced_method
from ..ladder.plan import Rung

SCIPYS = "SciPy's SuperLU"
_WIDE_STENCIL = 14


def begins_with_scipy(A: Sparse) -> bool:
    forced = forced_method([SCIPYS, *Rung])
    n = A.shape[0]
    # With two entries a row there is next to no fill.
    return forced == SCIPYS if forced else bool(A.nnz**2 <= costs.MOST_WORK_LEFT_TO_SCIPY * n or A.nnz <= 2 * n)


def columns_at_once(n: int, dtype: DType) -> int:
    return max(
        costs.MOST_ENTRIES_IN_CACHE // n, min(costs.SCRATCH_BYTES // (n * dtype.itemsize), costs.SERIES_BATCH), 1
    )


def may_keep(entries: int, dtype: DType) -> bool:
    """Tell whether factors with so many entries, and a copy of them, may outlast their caller's use of them."""
    return 2 * entries * (dtype.itemsize + np.dtype(np.intc).itemsize) <= costs.BASIS_BYTES


def symmetric_ordering(A: Sparse) -> str | None:
    """Name SuperLU's order for pivots on the diagonal of a CSC array, or return None if they would not pay."""
    if begins_with_scipy(A) or not A.diagonal().all():
        return None
    n = A.shape[0]
    pattern = with_entries(A, A.data != 0).T
    graph = pattern + pattern.T
    if 2 * (graph.nnz - n) > 3 * (A.nnz - n):
        return None  # under half of the entries have a mirror image
    if A.nnz > _WIDE_STENCIL * n and Traits(pattern).bandwidth <= 3 * n ** (2 / 3):
        return "COLAMD"  # on a solid lattice that is numbered plane by plane, minimum degree can double the time
    has_full_row = float(np.diff(graph.indptr).max()) ** 2 > costs.SUPERLU_WORK.entry * A.nnz
    return choose_ordering(n, find_profile(pattern)) if has_full_row else "MMD_AT_PLUS_A"
