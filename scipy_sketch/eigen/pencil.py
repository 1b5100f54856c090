"""Spectral transformations: the operator that is iterated, and the way back to A and M."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..aliases import DType, Matrix, Reals, Rows, Small, Vector
from ..linsolve.inner import iterative_solver
from ..operators.inverses import Factorizer, Factors, factorize
from ..operators.products import Operator, bind
from ..operators.structure import entries
from ..session import Session
from ..validation import complex_if, epsilon, is_explicit, working_dtype
from .request import Request
from .selection import Selection
from .stage import Stage
from .units import in_units


class SingularMass(ValueError):
    """M has no inverse."""


class Pencil:
    """The problem A x = λ M x through M⁻¹A, whose eigenvalues θ are the λ themselves.

    Attributes
    ----------
    operator : Operator
        What the Krylov space is built with: ``unscaled``, or that in other ``units``.
    weight : Operator or None
        The matrix of the inner product in which eigenvectors are normalized.
    """

    sigma: complex = 0.0
    #: Whether a slightly different shift is ours to factorize, and can serve in place of this one.
    can_move_shift = False
    units: Reals | None = None

    def __init__(self, request: Request, session: Session, stage: Stage) -> None:
        self.request, self.space, self.dtype = request, session.space, session.dtype
        self._eps, offset = epsilon(self.dtype), 0.0 if request.part else stage.offset
        self.selection = Selection(stage.which, request.k + stage.spare, self.dtype.kind != "c", offset=offset)
        self._A = bind(request.A, self.space, self.dtype, "A")
        self._M = None if request.M is None else bind(request.M, self.space, self.dtype, "M")
        self.weight = self._M
        self.operator = self.unscaled = self._transformed()

    @property
    def products(self) -> int:
        """How often the operator has been applied."""
        return self.unscaled.count

    def rescale(self, units: Reals | None) -> None:
        """Iterate on the vectors divided by these units."""
        self.units, self.operator = units, self.unscaled if units is None else in_units(self.unscaled, units)

    def to_iterated(self, vector: Vector) -> Vector:
        """Take a vector from the caller's units to those of the iteration."""
        return vector if self.units is None else vector / self.units

    def to_callers(self, rows: Rows) -> Rows:
        """Take vectors from the units of the iteration to the caller's, in place."""
        return rows if self.units is None else np.multiply(rows, self.units, out=rows)

    def targets(self, theta: Small, tol: float) -> Reals:
        """Return the residuals of the operator that meet a tolerance."""
        return tol * abs(theta)

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        """Return the λ that belong to eigenvalues of the operator."""
        return theta

    def image(self, operator: Operator | None, vector: Vector) -> Vector:
        """Apply a map of the working type, or the identity, to a vector that may be complex when that is not."""
        if operator is None:
            return vector
        if vector.dtype.kind == self.dtype.kind:
            return operator(vector)
        image = np.empty_like(vector)
        image.real, image.imag = operator(vector.real.copy()), operator(vector.imag.copy())
        return image

    def _transformed(self) -> Operator:
        request = self.request
        if request.M is None:
            return self._A
        inverse = request.Minv
        if inverse is None and is_explicit(request.M):
            try:
                inverse = factorize(request.M, self.dtype)
            except la.LinAlgError:
                raise SingularMass("M is singular. Pass sigma, so that A - sigma * M is inverted instead.") from None
        elif inverse is None:
            inverse = iterative_solver(request.M, self.dtype, request.tol, "M", "Pass Minv.")
        return bind(inverse, self.space, self.dtype, "Minv").after(self._A)


class ShiftedPencil(Pencil):
    """The problem through (A - sigma M)⁻¹ times M, A or A + sigma M: normal, buckling or Cayley mode."""

    def __init__(self, request: Request, session: Session, stage: Stage, factorizer: Callable[[], Factorizer]) -> None:
        assert stage.sigma is not None
        self.sigma, self._factorized = stage.sigma + stage.offset, request.OPinv is None and request.is_explicit
        self._session, self._factorizer = session, factorizer
        #: How the shifted matrix is inverted, for `History.plan`.
        self.inversion = "inner GMRES" if request.OPinv is None else "OPinv"
        super().__init__(request, session, stage)
        if request.mode == "buckling":
            self.weight = self._A
        self.can_move_shift = self._factorized and stage.which == "LM" and request.mode == "normal"

    def targets(self, theta: Small, tol: float) -> Reals:
        # Where the caller has asked for no inverse, tol is relative to λ and not to its distance from our shift.
        share = 1.0 if self.request.sigma is not None else np.fmin(abs(1 + self.sigma * theta), 1)
        return np.maximum(tol * share, self._eps) * abs(theta)

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        if self.request.part and vectors is not None:
            # A part of the inverse maps two λ to each θ, so the Rayleigh quotient has to tell.
            return np.array([self._rayleigh_quotient(vector) for vector in vectors], theta.dtype)
        with np.errstate(all="ignore"):
            if self.request.mode == "normal":
                return self.sigma + 1 / theta
            return self.sigma * (theta + (self.request.mode == "cayley")) / (theta - 1)

    def _rayleigh_quotient(self, vector: Vector) -> complex:
        weighted = self.image(self._M, vector)
        products = self.space.inner(weighted[None], np.array([self.image(self._A, vector), weighted]))[0]
        return products[0] / products[1]

    def _transformed(self) -> Operator:
        request, space, dtype = self.request, self.space, self.dtype
        inverse_dtype = complex_if(bool(request.part), dtype)
        if self._factorized:
            inverse = self._factorize().operator(space, inverse_dtype)
        else:
            inverse = bind(self._inner_solver(inverse_dtype), space, inverse_dtype, "OPinv")

        # A product that referred to this pencil would form a cycle, and keep the factors alive after the call.
        A, M, sigma = self._A, self._M, self.sigma

        def product(vector: Vector) -> Vector:
            right = A(vector) if request.mode == "buckling" else vector if M is None else M(vector)
            if request.mode == "cayley":
                right = space.add(A(vector), right, sigma, np.empty_like(vector))
            image = inverse(right)
            return image if not request.part else image.real if request.part == "r" else image.imag

        return Operator(space, dtype, product, fresh=not request.part)

    def _inner_solver(self, dtype: DType) -> Matrix:
        request = self.request
        if request.OPinv is not None:
            return request.OPinv
        M = sp.eye_array(self.space.n, dtype=self.dtype) if request.M is None else request.M
        shifted = aslinearoperator(request.A) - aslinearoperator(M) * dtype.type(self.sigma)
        return iterative_solver(shifted, dtype, request.tol, "[A - sigma * M]", "Pass OPinv.")

    def _factorize(self) -> Factors:
        wanted, request = self.sigma, self.request
        # A shift that lies exactly on an eigenvalue is moved off it, by the scale of a typical entry if that will do.
        for nudge, measure in ((0, np.size), (1e2, np.median), (1e4, np.median), (1e2, np.max), (1e4, np.max)):
            if nudge:
                scale = abs(wanted) + _size(request.A, measure) / _size(request.M, measure)
                self.sigma = wanted - nudge * self._eps * scale
            try:
                with self._session.blas_threads():
                    factors = self._factorizer().factorize(self.sigma)
            except la.LinAlgError:
                continue
            self.inversion = factors.method
            return factors
        raise ValueError(f"A - sigma * M is singular at and near sigma={wanted}: A and M share a null vector.")


def _size(matrix: Matrix, measure: Callable[..., float]) -> float:
    """Return a measure of the entries that are not zero."""
    sizes = np.empty(0) if matrix is None else abs(entries(matrix).astype(working_dtype(matrix.dtype)))
    return float(measure(sizes[sizes > 0])) if sizes.any() else 1.0
