"""What a direct solve works out from its matrix alone."""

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
