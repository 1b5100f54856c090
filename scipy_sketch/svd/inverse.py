"""The inverse of an explicit matrix, whose largest singular values stand for the smallest ones."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Array, Explicit, Rows, Vector
from ..operators.inverses import Factorizer, Factors, Forecast
from ..operators.rectangular import Rectangular
from ..session import Session
from ..validation import double, epsilon
from .extraction import orthonormalize
from .left_vectors import stray_part

# Beyond this condition number, the smallest value of a square matrix drowns the others in its inverse.
_MAX_CONDITION = 1e11
# The least shift, in roundings of the norm, that rounding errors do not undo.
_LEAST_SHIFT = 10


class Inverse(Rectangular):
    """The adjoint of the inverse of a square matrix; or with a shift δ, the last columns of the inverse of K.

    K = [[δI, A], [Aᴴ, -δI]] is regular for any A. Those columns have the right vectors of A, with 1 / √(s² + δ²)
    for each value s, and nothing is squared to make them.
    """

    def __init__(self, session: Session, matrix: Rectangular, factors: Factors, shift: float) -> None:
        length = matrix.long.n + (matrix.short.n if shift else 0)
        super().__init__(session.space_of([length], split=False), matrix.short, double(matrix.dtype))
        self._matrix, self._factors, self.shift = matrix, factors, shift
        self.solve_time = factors.solve_time

    def singular_values(self, values: Array) -> Array:
        return self._matrix.singular_values(np.sqrt(np.maximum(1 / values**2 - self.shift**2, 0)))

    def project(self, vector: Vector, right: Rows) -> None:
        """Take out of a long vector all that Aᴴ maps to the complement of the right vectors."""
        stray = stray_part(self._matrix, vector, right).astype(self.dtype)
        vector -= self.forward(stray)[: len(vector)].astype(vector.dtype)

    def purify(self, rows: Rows) -> None:
        """Rid vectors of their errors along larger singular values, by inverse iteration."""
        for _ in range(2):
            rows[...] = self.gram().on_rows(rows)
            orthonormalize(self.short, rows)

    def _forward(self, vector: Vector) -> Vector:
        self._matrix.count += 1
        if self.shift:
            return self._factors(np.concatenate([np.zeros(self._matrix.long.n), vector]))
        return self._factors(vector, adjoint=True)

    def _adjoint(self, vector: Vector) -> Vector:
        self._matrix.count += 1
        return self._factors(vector)[-self.short.n :]


class Inverter:
    """Forecasts and makes the inverses of a sparse matrix or a square dense one, always in double precision."""

    def __init__(self, session: Session, A: Explicit, matrix: Rectangular, norm: float) -> None:
        self._session, self._matrix, self._norm = session, matrix, norm or 1.0
        dtype = double(matrix.dtype)
        self._A = (sp.csr_array(A, dtype=dtype, copy=True) if sp.issparse(A) else A.astype(dtype)) / matrix.scale
        self._eps, self._is_square = epsilon(dtype), A.shape[0] == A.shape[1]
        # With this shift the errors of a solve are its square root, and they count squared.
        self._shift = self._eps**0.5 * self._norm
        self._first = Factorizer(self._A) if self._is_square else self._augmented(self._shift)

    def forecast(self) -> Forecast:
        """Return the cost of the first factors."""
        return self._first.forecast()

    def plain(self) -> Inverse | None:
        """Invert a square matrix, unless it is all but singular."""
        if not self._is_square:
            return None
        try:
            inverse = self._invert(self._first, 0.0)
        except la.LinAlgError:
            return None
        image = inverse.forward(inverse.short.random(self._session.generator(), inverse.dtype))
        return inverse if self._norm * inverse.long.norm(image) < _MAX_CONDITION else None

    def regularized(self) -> Inverse:
        """Invert the augmented matrix."""
        return self._invert(self._augmented(self._shift) if self._is_square else self._first, self._shift)

    def barely_regularized(self) -> Inverse:
        """Invert it with a shift that crowds no values together. The vectors that come of it need `purify`."""
        shift = _LEAST_SHIFT * self._eps * self._norm
        inverse = self._invert(self._augmented(shift), shift)
        inverse.blur = self._eps * self._norm
        return inverse

    def _augmented(self, shift: float) -> Factorizer:
        top, bottom = (shift * sp.eye_array(size) for size in self._A.shape)
        return Factorizer(sp.block_array([[top, self._A], [self._A.conj().T, -bottom]], format="csr"))

    def _invert(self, factorizer: Factorizer, shift: float) -> Inverse:
        with self._session.blas_threads():
            factors = factorizer.factorize()
        self._session.note_method(factors.method + (" of the augmented matrix" if shift else ""))
        return Inverse(self._session, self._matrix, factors, shift)
