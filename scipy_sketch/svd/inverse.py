"""The inverse of an explicit matrix, whose largest singular values stand for the smallest ones.

K = [[δI, A], [Aᴴ, -δI]] is regular for any A (Saunders, 1995). The last columns of its inverse have the right vectors
of A, with 1 / √(s² + δ²) for each value s, and nothing is squared to make them.
"""

import contextlib
import functools

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Explicit, Reals, Rows, Vector
from ..operators.inverses import Factorizer, Factors, Forecast
from ..operators.products import Operator
from ..orthogonalization.helpers.tall_qr import tall_qr
from ..rounding import FEW_ROUNDINGS, epsilon
from ..session import Session
from ..validation import double
from .left_vectors import stray_part
from .transformations import Plain

# Beyond this condition number, the smallest value of a square matrix drowns the others in its inverse.
_MAX_CONDITION = 1e11


class Inverse(Plain):
    """The adjoint of the inverse of a square matrix, or with a ``shift`` δ those columns. It is in double precision."""

    def __init__(self, session: Session, plain: Plain, factors: Factors, shift: float) -> None:
        self._matrix = plain.operator
        self.shift = shift
        m, n = self._matrix.space.n, self._matrix.domain.n
        dtype = double(self._matrix.dtype)

        def forward(vector: Vector) -> Vector:
            return factors(np.concatenate([np.zeros(m), vector])) if shift else factors(vector, adjoint=True)

        adjoint = Operator(self._matrix.domain, dtype, lambda vector: factors(vector)[-n:], fresh=True)
        operator = Operator(session.space_of([m + n if shift else m], split=False), dtype, forward, True, None, adjoint)
        super().__init__(operator.counted_by(self._matrix.counter), plain.scale)

    def singular_values(self, values: Reals) -> Reals:
        return self.scale * np.sqrt(np.maximum(1 / values**2 - self.shift**2, 0))

    def project(self, vector: Vector, right: Rows) -> None:
        """Take out of a long vector all that Aᴴ maps to the complement of the right vectors."""
        stray = stray_part(self._matrix, vector, right).astype(self.operator.dtype)
        vector -= self.operator(stray)[: len(vector)].astype(vector.dtype)

    def purify(self, rows: Rows) -> None:
        """Rid vectors of their errors along larger singular values, by inverse iteration."""
        for _ in range(2):
            rows[...] = self.operator.H.after(self.operator).on_rows(rows)
            tall_qr(self.operator.domain, rows)


class Inverter:
    """Forecasts and makes the inverses of a sparse matrix or a square dense one."""

    def __init__(self, session: Session, A: Explicit, plain: Plain) -> None:
        self._session, self._plain = session, plain
        dtype = double(session.dtype)
        self._A = (sp.csr_array(A, dtype=dtype, copy=True) if sp.issparse(A) else A.astype(dtype)) / plain.scale
        self._is_square = A.shape[0] == A.shape[1]

    @functools.cached_property
    def forecast(self) -> Forecast:
        """The cost of the first factors."""
        return self._square.forecast() if self._is_square else self._augmented.forecast(1.0)

    def inverse(self, norm: float) -> Inverse | None:
        """Invert a matrix of about this norm, or the augmented one if need be. A dense one then gives None."""
        with contextlib.suppress(la.LinAlgError):
            if self._is_square:
                inverse = self._invert(self._square, 0.0)
                operator = inverse.operator
                image = operator(operator.domain.random(self._session.generator(), operator.dtype))
                if norm * operator.space.norm(image) < _MAX_CONDITION:
                    return inverse
        # With this shift the errors of a solve are its square root, and they count squared.
        return self._invert(self._augmented, epsilon(float) ** 0.5 * norm) if sp.issparse(self._A) else None

    def barely_shifted(self, norm: float) -> Inverse:
        """Invert with a shift that crowds no values together. The vectors that come of it need `purify`."""
        inverse = self._invert(self._augmented, FEW_ROUNDINGS * epsilon(float) * norm)
        inverse.uncertainty = epsilon(float) * norm
        return inverse

    @functools.cached_property
    def _square(self) -> Factorizer:
        return Factorizer(self._A)

    @functools.cached_property
    def _augmented(self) -> Factorizer:
        signs = sp.diags_array(np.repeat([-1.0, 1.0], self._A.shape))
        return Factorizer(sp.block_array([[None, self._A], [self._A.conj().T, None]], format="csr"), signs)

    def _invert(self, factorizer: Factorizer, shift: float) -> Inverse:
        with self._session.blas_threads():
            factors = factorizer.factorize(shift)
        self._session.note_method(factors.method + (" of the augmented matrix" if shift else ""))
        return Inverse(self._session, self._plain, factors, shift)
