"""One side of an equation: its matrices, and the inverses that its Krylov spaces need."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..aliases import Matrix, Reals, Rows, Vector
from ..operators.inverses import Factorizer, Factors, Forecast
from ..operators.products import Operator, bind
from ..operators.scaling import balancing, rescaled
from ..operators.structure import is_hermitian, row_sums
from ..parallel.space import Space
from ..session import Session
from ..validation import is_explicit

#: A pole that is an eigenvalue moves by this share of its size, or of the norm if it is zero.
_NUDGE = 1e-4


class Pencil(NamedTuple):
    """The matrices of one side, of which all but A may be None. With ``units`` D they stand for D⁻¹ A D and so on."""

    name: str
    A: Matrix
    A_inverse: Matrix
    E: Matrix = None
    E_inverse: Matrix = None
    units: Reals | None = None

    def balanced(self) -> "Pencil":
        """Return the pencil in better units, if it is explicit and needs them. Its matrices are not spread."""
        explicit = is_explicit(self.A) and (self.E is None or is_explicit(self.E))
        units = balancing(self.A) if explicit and self.A_inverse is None and self.E_inverse is None else None
        if units is None:
            return self
        return self._replace(
            A=rescaled(self.A, units), E=None if self.E is None else rescaled(self.E, units), units=units
        )


class Side:
    """The pair (A, E) that acts on the rows or on the columns of X, in balanced units. E may be None, for I.

    Attributes
    ----------
    operator : Operator
        E⁻¹A, whose Krylov space holds the solution.
    can_factorize, can_shift : bool
        Whether A, and A - pole * E, are explicit and in one process.
    """

    def __init__(self, session: Session, space: Space, pencil: Pencil, E_inverse: Operator | None = None) -> None:
        self.space, self.dtype, self.pencil = space, session.dtype, pencil
        self._session, self._E_inverse = session, E_inverse
        self.units = None if pencil.units is None else pencil.units.astype(self.dtype.char.lower())
        self.A = bind(pencil.A, space, self.dtype, pencil.name)
        self.E = None if pencil.E is None else bind(pencil.E, space, self.dtype, "e")
        self.operator = self.A if E_inverse is None else E_inverse.after(self.A)
        self.has_inverse = pencil.A_inverse is not None
        self.can_factorize = is_explicit(pencil.A) and not space.ranks.distributed
        self._mass = pencil.E if is_explicit(pencil.E) else None
        self.can_shift = self.can_factorize and self._mass is pencil.E
        self._latest: dict[complex, Factors] = {}

    def balanced(self, rows: Rows) -> Rows:
        """Take rows from the caller's units to ours."""
        return rows if self.units is None else rows / self.units

    def unbalanced(self, rows: Rows) -> Rows:
        """Take rows from our units to the caller's."""
        return rows if self.units is None else rows * self.units

    @functools.cached_property
    def mass_is_hermitian(self) -> bool:
        """Whether E is Hermitian, with the diagonal of a definite matrix."""
        E = self._mass
        return E is None or (abs(np.sign(E.diagonal().real.astype(float)).mean()) == 1 and is_hermitian(E))

    @functools.cached_property
    def is_hermitian(self) -> bool:
        """Whether A is Hermitian too."""
        return self.mass_is_hermitian and is_hermitian(self.pencil.A)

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
            inverse = bind(self.pencil.A_inverse, self.space, self.dtype, f"{self.pencil.name}_inv")
        else:
            inverse = self._factorize(0).operator(self.space, self.dtype)
        return inverse if self.E is None else inverse.after(self.E)

    def solve_shifted(self, pole: complex, rows: Rows) -> Rows:
        """Solve with A - pole * E for each row. Only the latest factors are kept, and the threads share the rows."""
        if pole not in self._latest:
            self._latest.clear()
            self._latest[pole] = self._factorize(pole)
        factors, shares = self._latest[pole], np.array_split(rows, len(self.space.blocks))
        return np.vstack(self.space.each(lambda index: factors.on_rows(shares[index])))

    def _factorize(self, pole: complex) -> Factors:
        """Factorize A - pole * E. If that is singular the equation need not be, and a pole nearby serves as well."""
        with self._session.blas_threads():
            try:
                factors = self._factorizer.factorize(pole)
            except la.LinAlgError:
                A, E = self.pencil.A, self._mass
                norm = (row_sums(A).max() or 1) / (1 if E is None else row_sums(E).max())
                away = -math.copysign(abs(pole) or norm, A.diagonal().sum().real)
                factors = self._factorizer.factorize(pole + _NUDGE * away)
        self._session.note_method(factors.method)
        return factors

    @functools.cached_property
    def _factorizer(self) -> Factorizer:
        return Factorizer(self.pencil.A, self._mass, self.dtype)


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
