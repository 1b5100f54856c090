"""The inverse of an explicit matrix, whose largest singular values stand for the smallest ones."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Array, Explicit, Rows, Vector
from ..operators.inverses import Factorizer, Forecast
from ..operators.rectangular import Product, Rectangular
from ..orthogonalization.helpers.factors import positive_qr
from ..session import Session
from ..validation import double, epsilon
from .extraction import Triplets

# Beyond this condition number, the smallest value of a square matrix drowns the others in its inverse.
_MAX_CONDITION = 1e11
# A value within this many roundings of the norm counts as zero.
_NULL_ROUNDINGS = 20


class Inverter:
    """Forecasts and makes the factors, always in double precision.

    A square matrix is factorized as it is. Any other, or a singular one, goes into K = [[δI, A], [Aᴴ, -δI]].
    The last columns of K⁻¹ have the right vectors of A and the values 1 / √(s² + δ²), and nothing is squared.
    """

    def __init__(self, session: Session, A: Explicit, matrix: Rectangular, norm: float) -> None:
        self._session, self._matrix, self._dtype = session, matrix, double(matrix.dtype)
        self._A = (
            sp.csr_array(A, dtype=self._dtype, copy=True) if sp.issparse(A) else A.astype(self._dtype)
        ) / matrix.scale
        self._norm = norm or 1.0
        self._is_square = A.shape[0] == A.shape[1]
        self._first = Factorizer(self._A if self._is_square else self._augmented())

    def forecast(self) -> Forecast:
        """Return the cost of the factors."""
        return self._first.forecast()

    def invert(self) -> "Inverse":
        """Factorize."""
        if self._is_square:
            try:
                inverse = self._plain()
                probe = inverse.forward(inverse.short.random(self._session.generator(), self._dtype))
                if self._norm * inverse.long.norm(probe) < _MAX_CONDITION:
                    return inverse
            except la.LinAlgError:
                pass
        return self._regularized(Factorizer(self._augmented()) if self._is_square else self._first)

    @property
    def _shift(self) -> float:
        return epsilon(self._dtype) ** 0.5 * self._norm

    def _augmented(self) -> Explicit:
        A = sp.csr_array(self._A)
        top, bottom = (self._shift * sp.eye_array(size) for size in A.shape)
        K = sp.block_array([[top, A], [A.conj().T, -bottom]], format="csr")
        return K if sp.issparse(self._A) else K.toarray()

    def _plain(self) -> "Inverse":
        with self._session.blas_threads():
            factors = self._first.factorize()
        self._session.note_method(factors.method)
        return Inverse(self._session, self._matrix, 0.0, lambda short: factors(short, adjoint=True), factors)

    def _regularized(self, factorizer: Factorizer) -> "Inverse":
        with self._session.blas_threads():
            factors, rows = factorizer.factorize(), self._A.shape[0]
        self._session.note_method(f"{factors.method} of the augmented matrix")

        def forward(vector: Vector) -> Vector:
            return factors(np.concatenate([np.zeros(rows), vector]))

        return Inverse(self._session, self._matrix, self._shift, forward, lambda long: factors(long)[rows:])


class Inverse(Rectangular):
    """The adjoint of the inverse, or its regularized form if there is a shift."""

    def __init__(self, session: Session, matrix: Rectangular, shift: float, forward: Product, adjoint: Product) -> None:
        length = matrix.long.n + (matrix.short.n if shift else 0)
        super().__init__(session.space_of([length], split=False), matrix.short, double(matrix.dtype))
        self._matrix, self._shift, self._solvers = matrix, shift, (forward, adjoint)

    def singular_values(self, values: Array) -> Array:
        return self._matrix.singular_values(np.sqrt(np.maximum(1 / values**2 - self._shift**2, 0)))

    def mend_left_vectors(self, triplets: Triplets, norm: float, generator: np.random.Generator) -> None:
        """Rid the left vectors of the rounding errors in A v, which are all there is of it when the value is zero."""
        left, values, right = triplets
        # The image of a null vector lies in the range of A, where its left vector does not.
        for index in np.flatnonzero(values <= _NULL_ROUNDINGS * epsilon(left.dtype) * norm):
            left[index] = self._matrix.long.random(generator, left.dtype)
        for _ in range(2):
            _orthonormalize(left[::-1])
            for vector in left:
                residual = self._matrix.adjoint(vector).astype(self.dtype)
                for _ in range(2):
                    residual -= (right.conj() @ residual) @ right
                vector -= self.forward(residual)[: len(vector)].astype(vector.dtype)
        _orthonormalize(left[::-1])

    def _forward(self, vector: Vector) -> Vector:
        self._matrix.count += 1
        return self._solvers[0](vector)

    def _adjoint(self, vector: Vector) -> Vector:
        self._matrix.count += 1
        return self._solvers[1](vector)


def _orthonormalize(rows: Rows) -> None:
    rows[...] = positive_qr(rows.T)[0].T
