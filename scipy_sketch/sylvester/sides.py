"""One side of an equation: its matrices, and the inverses that its Krylov spaces need."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..aliases import Matrix, Rows, Vector
from ..linsolve.inverter import InverseMaker
from ..linsolve.plan import LADDER
from ..operators.balancing import balancing
from ..operators.inverses import Factors, Forecast
from ..operators.inverses.plan import TYPICAL_SOLVES
from ..operators.products import Operator, bind, times
from ..operators.scaling import Scaling
from ..operators.traits import Traits
from ..parallel.space import Space
from ..session import Session
from ..validation import is_explicit

#: A pole that is an eigenvalue moves by this share of its size, or of the norm if it is zero.
_NUDGE = 1e-4


class Pencil(NamedTuple):
    """The matrices of one side, of which all but A may be None. They are the caller's under ``scaling``."""

    name: str
    A: Matrix
    A_inverse: Matrix
    E: Matrix = None
    E_inverse: Matrix = None
    scaling: Scaling = Scaling()

    def balanced(self) -> "Pencil":
        """Return the pencil balanced, if it is explicit and needs that. Its matrices are not spread."""
        explicit = is_explicit(self.A) and (self.E is None or is_explicit(self.E))
        scaling = balancing(self.A) if explicit and self.A_inverse is None and self.E_inverse is None else Scaling()
        return self._replace(A=scaling.matrix(self.A), E=scaling.matrix(self.E), scaling=scaling)


class Side:
    """The pair (A, E) that acts on the rows or on the columns of X, under a scaling. E may be None, for I."""

    def __init__(self, session: Session, space: Space, pencil: Pencil, E_inverse: Operator | None = None) -> None:
        self.space = space
        self.dtype = session.dtype
        self.pencil = pencil
        self._session = session
        self._E_inverse = E_inverse
        self.scaling = pencil.scaling
        self.traits = Traits(pencil.A, space.ranks, self.dtype)
        self.A = bind(pencil.A, space, self.dtype, pencil.name)
        self.E = None if pencil.E is None else bind(pencil.E, space, self.dtype, "e")
        #: E⁻¹A, whose Krylov space holds the solution.
        self.operator = self.A if E_inverse is None else E_inverse.after(self.A)
        self.has_inverse = pencil.A_inverse is not None
        #: Whether A, and A - pole * E, are explicit and in one process.
        self.can_factorize = self.traits.is_local
        self._mass = pencil.E if is_explicit(pencil.E) else None
        self.can_shift = self.can_factorize and self._mass is pencil.E
        self._latest: dict[complex, Factors] = {}

    @functools.cached_property
    def mass_is_hermitian(self) -> bool:
        """Whether E is Hermitian, with the diagonal of a definite matrix."""
        E = self._mass
        return E is None or (abs(np.sign(E.diagonal().real.astype(float)).mean()) == 1 and Traits(E).is_hermitian)

    @functools.cached_property
    def is_hermitian(self) -> bool:
        """Whether A is Hermitian too."""
        return self.mass_is_hermitian and self.traits.is_hermitian

    def times_mass(self, rows: Rows) -> Rows:
        return times(self.E, rows)

    def over_mass(self, rows: Rows) -> Rows:
        return times(self._E_inverse, rows)

    @functools.cached_property
    def forecast(self) -> Forecast:
        """What a factorization would cost."""
        return self._inverter.factorizer.forecast()

    @functools.cached_property
    def ladder(self) -> Forecast | None:
        """What `inverse` costs if it is by multigrid."""
        return None if self.has_inverse else self._inverter.ladder_forecast(0)

    @functools.cached_property
    def inverse(self) -> Operator:
        """A⁻¹E."""
        if self.has_inverse:
            inverse = bind(self.pencil.A_inverse, self.space, self.dtype, f"{self.pencil.name}_inv")
        elif self.ladder:
            self._session.note_method(LADDER)
            # Iterations would not tell a singular A at once, so the pole is always moved, by too little to matter.
            inverse = self._inverter.invert(_NUDGE**2 * self._away(0)).operator(self.space, self.dtype)
        else:
            inverse = self._factorize(0).operator(self.space, self.dtype)
        return inverse if self.E is None else inverse.after(self.E)

    def solve_shifted(self, pole: complex, rows: Rows) -> Rows:
        """Solve with A - pole * E for each row. Only the latest factors are kept, and the threads share the rows."""
        if pole not in self._latest:
            self._latest.clear()
            self._latest[pole] = self._factorize(pole)
        factors = self._latest[pole]
        shares = np.array_split(rows, len(self.space.blocks))
        return np.vstack(self.space.each(lambda index: factors.on_rows(shares[index])))

    def _factorize(self, pole: complex) -> Factors:
        """Factorize A - pole * E. If that is singular the equation need not be, and a pole nearby serves as well."""
        with self._session.blas_threads():
            try:
                factors = self._inverter.factorizer.factorize(pole)
            except la.LinAlgError:
                factors = self._inverter.factorizer.factorize(pole + _NUDGE * self._away(pole))
        self._session.note_method(factors.method)
        return factors

    def _away(self, pole: complex) -> float:
        """Return the size of a pole, or for zero the norm, with the sign that leads away from the spectrum."""
        norm = (self.traits.norm or 1) / (1 if self._mass is None else Traits(self._mass).norm)
        return -math.copysign(abs(pole) or norm, self.traits.centres.sum().real)

    @functools.cached_property
    def _inverter(self) -> InverseMaker:
        # With factors, the solves would be spread over some three poles.
        return InverseMaker(self._session, self.pencil.A, self._mass, self.dtype, TYPICAL_SOLVES / 3)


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
