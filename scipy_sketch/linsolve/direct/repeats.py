"""What a patch keeps from call to call, since time loops pass the same matrix again and again."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import SuperLU

from ...aliases import DType, Sparse
from ...operators.irregular import irregular
from . import plan
from .prepared import Prepared


class LastMatrix:
    """The matrix of the latest call, for as long as its contents repeat. Threads may share it."""

    def __init__(self) -> None:
        self._prepared: Prepared | None = None

    def recall(self, A: Sparse, dtype: DType) -> Prepared:
        prepared = self._prepared
        if prepared is None or prepared.dtype != dtype or not _is_identical(prepared.given, A):
            prepared = self._prepared = None  # the old set-up goes before the new one is built
            prepared = self._prepared = Prepared(A.copy(), dtype, keeps_setups=True)
        elif prepared.memo is not None:
            prepared.memo.has_repeated = True
        return prepared


class _Factorized(NamedTuple):
    matrix: Sparse
    settings: str
    factors: SuperLU | None = None
    fingerprint: bytes = b""


class LastFactors:
    """The factors of the latest call, from the second time that it is made. Threads may share it."""

    def __init__(self) -> None:
        self._last: _Factorized | None = None

    def recall(self, A: Sparse, settings: object, factorize: Callable[[], SuperLU]) -> SuperLU:
        """Return what ``factorize`` gives for a canonical matrix, or has given."""
        spelled = repr(settings)
        last = self._last
        is_repeat = last is not None and last.settings == spelled and _is_identical(last.matrix, A)
        # The caller may have written into L or U, which the object hands out as they are.
        if is_repeat and last and last.factors and _fingerprint(last.factors) == last.fingerprint:
            return last.factors
        last = self._last = None
        factors = factorize()
        is_kept = is_repeat and plan.may_keep(factors.nnz, A.dtype)
        self._last = _Factorized(A.copy(), spelled, *((factors, _fingerprint(factors)) if is_kept else ()))
        return factors


def _fingerprint(factors: SuperLU) -> bytes:
    images = (each @ irregular(each.shape[1]) for each in (factors.L, factors.U))
    return b"".join(each.tobytes() for each in (*images, factors.perm_r, factors.perm_c))


def _is_identical(first: Sparse, second: Sparse) -> bool:
    if (first.format, first.dtype) != (second.format, second.dtype):
        return False
    arrays = ((each.indptr, each.indices, each.data) for each in (first, second))
    return all(map(np.array_equal, *arrays))
