"""Spectral transformations: the operator that is iterated, and the way back to A and M."""

import functools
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

#: A true residual within this many roundings of the norm of the operator is as good as it gets.
ROUNDINGS = 400


class Pencil:
    """The problem A x = λ M x through M⁻¹A, whose eigenvalues θ are the λ themselves.

    Attributes
    ----------
    operator : Operator
        What the Krylov space is built with.
    weight : Operator or None
        The matrix of the inner product in which eigenvectors are normalized.
    """

    sigma: complex = 0.0
    #: Whether a slightly different shift is ours to factorize, and selects the same eigenvalues.
    can_move_shift = False

    def __init__(self, request: Request, session: Session, which: str) -> None:
        self.request, self.space, self.dtype = request, session.space, session.dtype
        self.selection, self._eps = Selection(which, request.k, self.dtype.kind != "c"), epsilon(self.dtype)
        self._A = bind(request.A, self.space, self.dtype, "A")
        self._M = None if request.M is None else bind(request.M, self.space, self.dtype, "M")
        self.weight = self._M
        self.operator = self._transformed()

    @property
    def products(self) -> int:
        """How often the operator has been applied."""
        return self.operator.count

    def is_nearly_singular(self, theta: Small) -> bool:
        """Tell from eigenvalues of the operator whether it is the inverse of an all but singular matrix."""
        return False

    def targets(self, theta: Small, tol: float) -> Reals:
        """Return the residuals of the operator that meet a tolerance."""
        return tol * abs(theta)

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        """Return the λ that belong to eigenvalues of the operator."""
        return theta

    def residual(self, theta: complex, vector: Vector, norm: float) -> tuple[float, float]:
        """Return the true residual of a pair, relative as ``tol`` is, and the part that rounding explains.

        ``norm`` is an estimate of the norm of the operator.
        """
        reference = max(abs(theta), self._eps ** (2 / 3) * norm) or 1.0
        residual = self._misfit(self.operator, None, theta, vector)
        return residual / reference, ROUNDINGS * self._eps * norm / reference

    def image(self, operator: Operator | None, vector: Vector) -> Vector:
        """Apply a map of the working type, or the identity, to a vector that may be complex when that is not."""
        if operator is None:
            return vector
        if vector.dtype.kind == self.dtype.kind:
            return operator(vector)
        image = np.empty_like(vector)
        image.real, image.imag = operator(vector.real.copy()), operator(vector.imag.copy())
        return image

    def _misfit(self, left: Operator, right: Operator | None, value: complex, vector: Vector) -> float:
        if vector.dtype.kind != self.dtype.kind and not value.imag and not self.request.part:
            vector = vector.real.copy()
        value = value if vector.dtype.kind == "c" else value.real
        misfit = self.space.add(self.image(left, vector), self.image(right, vector), -value, np.empty_like(vector))
        return self.space.norm(misfit) / self.space.norm(vector)

    def _transformed(self) -> Operator:
        request = self.request
        if request.M is None:
            return self._A
        inverse = request.Minv
        if inverse is None and is_explicit(request.M):
            try:
                inverse = factorize(request.M, self.dtype)
            except la.LinAlgError:
                raise ValueError("M is singular. Pass sigma, so that A - sigma * M is inverted instead.") from None
        elif inverse is None:
            inverse = iterative_solver(request.M, self.dtype, request.tol, "M", "Pass Minv.")
        return bind(inverse, self.space, self.dtype, "Minv").after(self._A)


class ShiftedPencil(Pencil):
    """The problem through (A - sigma M)⁻¹ times M, A or A + sigma M: normal, buckling or Cayley mode."""

    def __init__(
        self, request: Request, session: Session, which: str, sigma: complex, factorizer: Callable[[], Factorizer]
    ) -> None:
        self.sigma, self._factorized = sigma, request.OPinv is None and request.is_explicit
        self._session, self._factorizer = session, factorizer
        #: How the shifted matrix is inverted, for `History.plan`.
        self.inversion = "inner GMRES" if request.OPinv is None else "OPinv"
        super().__init__(request, session, which)
        if request.mode == "buckling":
            self.weight = self._A
        self.can_move_shift = self._factorized and which == "LM" and request.mode == "normal" and not request.part

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        if self.request.part and vectors is not None:
            # A part of the inverse maps two λ to each θ, so the Rayleigh quotient has to tell.
            return np.array([self._rayleigh_quotient(vector) for vector in vectors], theta.dtype)
        with np.errstate(all="ignore"):
            if self.request.mode == "normal":
                return self.sigma + 1 / theta
            return self.sigma * (theta + (self.request.mode == "cayley")) / (theta - 1)

    def residual(self, theta: complex, vector: Vector, norm: float) -> tuple[float, float]:
        # The backward error in the original problem: it needs no solves, and near-singularity cannot hide it.
        value = complex(self.eigenvalues(np.array([theta]), vector[None])[0])
        if not np.isfinite(value):
            return 0.0, 0.0
        reference = self._norms[0] + max(abs(value), abs(self.sigma)) * self._norms[1]
        return self._misfit(self._A, self._M, value, vector) / (reference or 1.0), ROUNDINGS * self._eps

    def is_nearly_singular(self, theta: Small) -> bool:
        return self._factorized and bool(abs(theta).max() * self._norms[0] * self._eps**0.5 > self._norms[1])

    @functools.cached_property
    def _norms(self) -> tuple[float, float]:
        """Estimates for A and M."""
        probe = self.space.random(self._session.generator(), self.dtype)
        a, m, unit = (self.space.norm(self.image(operator, probe)) for operator in (self._A, self._M, None))
        return 2 * a / unit, 2 * m / unit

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

        def product(vector: Vector) -> Vector:
            right = self.image(self._A if request.mode == "buckling" else self._M, vector)
            if request.mode == "cayley":
                right = space.add(self._A(vector), right, self.sigma, np.empty_like(vector))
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
