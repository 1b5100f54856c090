"""Spectral transformations (Ericsson and Ruhe, 1980): the operator that is iterated, and the way back to A and M.

It has the eigenvectors of A x = λ M x, and its eigenvalues θ are a function of the λ.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..aliases import DType, Matrix, Reals, Rows, Small, Vector
from ..linsolve.inner import iterative_solver
from ..operators.entries import entries
from ..operators.inverses import Factorizer, Factors, factorize
from ..operators.irregular import irregular
from ..operators.products import Counter, Operator, bind, bind_triangle, times
from ..operators.scaling import Scaling
from ..parallel.space import Space
from ..rounding import epsilon
from ..session import Session
from ..validation import complex_if, is_explicit, working_dtype
from .request import Request


class SingularMass(ValueError):
    """M has no inverse."""


class Transformation:
    """The problem through M⁻¹A, whose eigenvalues θ are the λ themselves."""

    #: Whether a slightly different shift is ours to factorize, and can serve in place of this one.
    can_move_shift = False

    def __init__(self, session: Session, request: Request, counter: Counter, by_triangle: bool = False) -> None:
        self.request = request
        self.space = session.space
        self.dtype = session.dtype
        #: What `History.plan` says of it.
        self.names: list[str] = []
        self._A = bind_triangle(request.A, self.space) if by_triangle else bind(request.A, self.space, self.dtype, "A")
        self._M = None if request.M is None else bind(request.M, self.space, self.dtype, "M")
        #: The matrix of the inner product in which eigenvectors are normalized.
        self.weight = self._A if request.mode == "buckling" else self._M
        #: What the Krylov space is built with: ``unscaled`` under ``scaling``.
        self.operator = self.unscaled = self._transformed().counted_by(counter)
        self.scaling = Scaling()

    def rescale(self, scaling: Scaling) -> None:
        self.scaling = scaling
        self.operator = scaling.operator(self.unscaled)
        self.names += ["a scaling from its products"] if scaling else []

    def tolerances(self, theta: Small, tol: float) -> Reals:
        """Return the residuals of the operator that meet a tolerance."""
        return tol * abs(theta)

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        """Return the λ that belong to eigenvalues of the operator."""
        return theta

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


class ShiftedInverse(Transformation):
    """The problem through (A - sigma M)⁻¹ times M, A or A + sigma M: normal, buckling or Cayley mode.

    ``factorizer`` is None unless the shifted matrix is ours to factorize.
    """

    def __init__(
        self, session: Session, request: Request, counter: Counter, sigma: complex, factorizer: Factorizer | None
    ) -> None:
        self.sigma = sigma
        self._session, self._factorizer = session, factorizer
        self.can_move_shift = factorizer is not None and request.mode == "normal"
        super().__init__(session, request, counter)

    def tolerances(self, theta: Small, tol: float) -> Reals:
        # Where the caller has asked for no inverse, tol is relative to λ and not to its distance from our shift.
        share = 1.0 if self.request.sigma is not None else np.fmin(abs(1 + self.sigma * theta), 1)
        return tol * share * abs(theta)

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        if self.request.part and vectors is not None:
            # A part of the inverse maps two λ to each θ, so the Rayleigh quotient has to tell.
            return np.array([self._rayleigh_quotient(vector) for vector in vectors], theta.dtype)
        if self.request.mode == "normal":
            return self.sigma + 1 / theta
        return self.sigma * (theta + (self.request.mode == "cayley")) / (theta - 1)

    def _rayleigh_quotient(self, vector: Vector) -> complex:
        weighted = times(self._M, vector[None])
        products = self.space.inner(weighted, np.vstack([self._A.on_rows(vector[None]), weighted]))[0]
        return products[0] / products[1]

    def _transformed(self) -> Operator:
        request, space, dtype = self.request, self.space, self.dtype
        inverse_dtype = complex_if(bool(request.part), dtype)
        if self._factorizer is not None:
            inverse = self._factorize(self._factorizer).operator(space, inverse_dtype)
        else:
            self.names.append("shift-invert by " + ("inner GMRES" if request.OPinv is None else "OPinv"))
            inverse = bind(self._inner_solver(inverse_dtype), space, inverse_dtype, "OPinv")

        # A product that referred to this object would form a cycle, and keep the factors alive after the call.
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

    def _factorize(self, factorizer: Factorizer) -> Factors:
        wanted, request = self.sigma, self.request
        # A shift that lies on an eigenvalue is moved off it, by the scale of a typical entry if that will do.
        for nudge, measure in ((0, np.size), (1e2, np.median), (1e4, np.median), (1e2, np.max), (1e4, np.max)):
            if nudge:
                scale = abs(wanted) + _size(request.A, measure) / _size(request.M, measure)
                self.sigma = wanted - nudge * epsilon(self.dtype) * scale
            try:
                with self._session.blas_threads():
                    factors = factorizer.factorize(self.sigma)
            except la.LinAlgError:
                continue
            if nudge or not _is_noise(factors, self.space, _size(request.A, np.median)):
                self.names.append(f"shift-invert by {factors.method}")
                return factors
        raise ValueError(f"A - sigma * M is singular at and near sigma={wanted}: A and M share a null vector.")


def _is_noise(factors: Factors, space: Space, entry: float) -> bool:
    """Tell whether a product of rounding errors has stood in for a zero pivot, which would drown all other pairs."""
    right = (entry * irregular(space.n)).astype(factors.dtype)
    return not epsilon(factors.dtype) ** 1.5 * space.largest(factors(right)) < 1


def _size(matrix: Matrix, measure: Callable[..., float]) -> float:
    """Return a measure of the entries that are not zero."""
    sizes = np.empty(0) if matrix is None else abs(entries(matrix).astype(working_dtype(matrix.dtype)))
    return float(measure(sizes[sizes > 0])) if sizes.any() else 1.0
