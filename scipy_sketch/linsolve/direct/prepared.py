"""What a direct solve works out from its matrix alone, and how a patch keeps that from call to call."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ...aliases import Array, DType, Sparse
from ...operators.entries import with_entries
from ...validation import double
from ..ladder.setups import Memo
from .gate import Gate


class SingularFactor(Exception):
    """SciPy's factorization has met a zero pivot."""


class Prepared:
    """A canonical CSR or CSC array whose solutions are to be of some type, with its gate and SciPy's factors."""

    def __init__(self, A: Sparse, dtype: DType, keeps_setups: bool) -> None:
        self.given, self.dtype = A, dtype
        self.rows = A if isinstance(A, sp.csr_array) else sp.csr_array(A)
        self.gate = Gate(with_entries(self.rows, self.rows.data.astype(double(A.dtype), copy=False)), dtype)
        self.memo = Memo() if keeps_setups else None
        self._factors: dict[str | None, SuperLU] = {}

    def solve_as_scipy(self, b: Array, ordering: str | None) -> Array:
        """Factorize as ``spsolve`` does, which takes a CSR array for the transpose of a CSC one.

        An exactly singular matrix raises `SingularFactor`.
        """
        A = self.given
        if ordering not in self._factors:
            try:
                self._factors[ordering] = splu(
                    (A if A.format == "csc" else A.T).astype(self.dtype, copy=False), ordering
                )
            except RuntimeError as error:
                if "singular" not in str(error) and "failed to factorize" not in str(error):
                    raise
                raise SingularFactor from None
        return self._factors[ordering].solve(b.astype(self.dtype, copy=False), "N" if A.format == "csc" else "T")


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


def _is_identical(first: Sparse, second: Sparse) -> bool:
    if (first.format, first.dtype) != (second.format, second.dtype):
        return False
    arrays = ((each.indptr, each.indices, each.data) for each in (first, second))
    return all(map(np.array_equal, *arrays))
