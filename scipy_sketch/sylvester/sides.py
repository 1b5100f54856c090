"""One side of an equation: its matrices, and the inverses that its Krylov spaces need."""

import functools
import math

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..aliases import Matrix, Rows, Vector
from ..operators.inverses import Factorizer, Factors, Forecast
from ..operators.products import Operator, bind
from ..operators.structure import row_sums
from ..parallel.space import Space
from ..session import Session
from ..validation import is_explicit

#: A pole that is an eigenvalue moves by this share of its size, or of the norm if it is zero.
_NUDGE = 1e-4


class Side:
    """The pair (A, E) that acts on the rows or on the columns of X. E may be None, for the identity.

    Attributes
    ----------
    operator : Operator
        E⁻¹A, whose Krylov space holds the solution.
    entries : int or None
        What a product with A reads, if that is known and the same for all ranks.
    """

    def __init__(
        self,
        session: Session,
        space: Space,
        name: str,
        A: Matrix,
        inverse: Matrix,
        E: Matrix = None,
        E_inverse: Operator | None = None,
    ) -> None:
        self.space, self.dtype, self.name = space, session.dtype, name
        self._session, self._given_inverse, self._E_inverse = session, inverse, E_inverse
        self._pencil = A, E if is_explicit(E) else None
        self.A = bind(A, space, self.dtype, name)
        self.E = None if E is None else bind(E, space, self.dtype, "e")
        self.operator = self.A if E_inverse is None else E_inverse.after(self.A)
        self.has_inverse, self.can_factorize = inverse is not None, is_explicit(A) and not space.ranks.distributed
        self.entries = A.size if self.can_factorize else None

    def times_mass(self, rows: Rows) -> Rows:
        """Apply E to each row."""
        return rows if self.E is None else self.E.on_rows(rows)

    def over_mass(self, rows: Rows) -> Rows:
        """Apply E⁻¹ to each row."""
        return rows if self._E_inverse is None else self._E_inverse.on_rows(rows)

    @functools.cached_property
    def forecast(self) -> Forecast:
        """What a factorization would cost."""
        return self._factorizer.forecast()

    @functools.cached_property
    def inverse(self) -> Operator:
        """A⁻¹E."""
        if self.has_inverse:
            inverse = bind(self._given_inverse, self.space, self.dtype, f"{self.name}_inv")
        else:
            inverse = self.factorize(0).operator(self.space, self.dtype)
        return inverse if self.E is None else inverse.after(self.E)

    def factorize(self, pole: complex) -> Factors:
        """Factorize A - pole * E. If that is singular the equation need not be, and a pole nearby serves as well."""
        with self._session.blas_threads():
            try:
                factors = self._factorizer.factorize(pole)
            except la.LinAlgError:
                A, E = self._pencil
                norm = (row_sums(A).max() or 1) / (1 if E is None else row_sums(E).max())
                away = -math.copysign(abs(pole) or norm, A.diagonal().sum().real)
                factors = self._factorizer.factorize(pole + _NUDGE * away)
        self._session.note_method(factors.method)
        return factors

    @functools.cached_property
    def _factorizer(self) -> Factorizer:
        return Factorizer(*self._pencil, self.dtype)


def adjoint(matrix: Matrix, name: str) -> Matrix:
    """Return the adjoint of a matrix that acts on X from the right, or None for None."""
    if matrix is None or isinstance(matrix, np.ndarray):
        return matrix if matrix is None else matrix.conj().T
    if sp.issparse(matrix) or hasattr(matrix, "global_shape"):
        return sp.csr_array(matrix.conj().T) if sp.issparse(matrix) else matrix.H

    def product(vector: Vector) -> Vector:
        try:
            return matrix.rmatvec(vector)
        except NotImplementedError:
            raise TypeError(f"{name} acts on X from the right, so as a LinearOperator it needs rmatvec.") from None

    return LinearOperator(matrix.shape, product, dtype=matrix.dtype)
