"""Spectral transformations: the operator that is iterated, and the way back to A and M."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import aslinearoperator

from ..linsolve.inner import iterative_solver
from ..operators.inverses import lu_solver
from ..operators.products import Operator, bind
from ..session import Session
from ..validation import complex_if, dense, epsilon, is_explicit
from .request import Request

# A true residual within this many roundings of the norm of the operator is as good as it gets.
_ROUNDINGS = 400


class Pencil:
    """The problem A x = λ M x through M⁻¹A, whose eigenvalues θ are the λ themselves.

    Attributes
    ----------
    operator : Operator
        What the Krylov space is built with.
    weight : Operator or None
        The matrix of the inner product in which eigenvectors are normalized.
    """

    def __init__(self, request: Request, session: Session) -> None:
        self.request, self.space, self.dtype = request, session.space, session.dtype
        self.which, self._eps = request.which, epsilon(session.dtype)
        self._A = bind(request.A, self.space, self.dtype, "A")
        self._M = None if request.M is None else bind(request.M, self.space, self.dtype, "M")
        self.weight = self._M
        self.operator = self._transformed()

    def eigenvalues(self, theta: NDArray[Any], vectors: NDArray[Any] | None = None) -> NDArray[Any]:
        """Return the λ that belong to eigenvalues of the operator."""
        return theta

    def residual(self, theta: complex, vector: NDArray[Any], norm: float) -> tuple[float, float]:
        """Return the true residual of a pair, relative as ``tol`` is, and the part that rounding explains.

        ``norm`` is an estimate of the norm of the operator.
        """
        reference = max(abs(theta), self._eps ** (2 / 3) * norm) or 1.0
        residual = self._misfit(self.operator, None, theta, vector)
        return residual / reference, _ROUNDINGS * self._eps * norm / reference

    def image(self, operator: Operator | None, vector: NDArray[Any]) -> NDArray[Any]:
        """Apply a map of the working type, or the identity, to a vector that may be complex when that is not."""
        if operator is None:
            return vector
        if vector.dtype.kind == self.dtype.kind:
            return operator(vector)
        image = np.empty_like(vector)
        image.real, image.imag = operator(vector.real.copy()), operator(vector.imag.copy())
        return image

    def _misfit(self, left: Operator, right: Operator | None, value: complex, vector: NDArray[Any]) -> float:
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
                inverse = lu_solver(request.M, self.dtype)
            except la.LinAlgError:
                raise ValueError("M is singular. Pass sigma, so that A - sigma * M is inverted instead.") from None
        elif inverse is None:
            inverse = iterative_solver(request.M, self.dtype, request.tol, "M", "Pass Minv.")
        return bind(inverse, self.space, self.dtype, "Minv").after(self._A)


class ShiftedPencil(Pencil):
    """The problem through (A - sigma M)⁻¹ times M, A or A + sigma M: normal, buckling or Cayley mode."""

    def __init__(self, request: Request, session: Session, sigma: complex, which: str) -> None:
        self.sigma = sigma
        super().__init__(request, session)
        self.which, self._session = which, session
        self._norms: tuple[float, float] | None = None
        if request.mode == "buckling":
            self.weight = self._A

    @property
    def can_move_shift(self) -> bool:
        """Whether a slightly different shift is ours to factorize, and selects the same eigenvalues."""
        request = self.request
        return self._factorized and self.which == "LM" and request.mode == "normal" and not request.part

    def eigenvalues(self, theta: NDArray[Any], vectors: NDArray[Any] | None = None) -> NDArray[Any]:
        if self.request.part and vectors is not None:
            # A part of the inverse maps two λ to each θ, so the Rayleigh quotient has to tell.
            return np.array([self._rayleigh_quotient(vector) for vector in vectors], theta.dtype)
        with np.errstate(all="ignore"):
            if self.request.mode == "normal":
                return self.sigma + 1 / theta
            return self.sigma * (theta + (self.request.mode == "cayley")) / (theta - 1)

    def residual(self, theta: complex, vector: NDArray[Any], norm: float) -> tuple[float, float]:
        # The backward error in the original problem: it needs no solves, and near-singularity cannot hide it.
        if self._norms is None:
            probe = self.space.random(self._session.generator(), self.dtype)
            a, m, unit = (self.space.norm(self.image(operator, probe)) for operator in (self._A, self._M, None))
            self._norms = 2 * a / unit, 2 * m / unit
        value = complex(self.eigenvalues(np.array([theta]), vector[None])[0])
        if not np.isfinite(value):
            return 0.0, 0.0
        reference = self._norms[0] + max(abs(value), abs(self.sigma)) * self._norms[1]
        return self._misfit(self._A, self._M, value, vector) / (reference or 1.0), _ROUNDINGS * self._eps

    def _rayleigh_quotient(self, vector: NDArray[Any]) -> complex:
        weighted = self.image(self._M, vector)
        products = self.space.inner(weighted[None], np.array([self.image(self._A, vector), weighted]))[0]
        return products[0] / products[1]

    def _transformed(self) -> Operator:
        request, space, dtype = self.request, self.space, self.dtype
        inverse_dtype = complex_if(bool(request.part), dtype)
        self._factorized = request.OPinv is None and all(m is None or is_explicit(m) for m in (request.A, request.M))
        if request.OPinv is not None:
            solver = request.OPinv
        elif self._factorized:
            solver = self._factorize(inverse_dtype)
        else:
            M = sp.eye_array(space.n, dtype=dtype) if request.M is None else request.M
            shifted = aslinearoperator(request.A) - aslinearoperator(M) * inverse_dtype.type(self.sigma)
            solver = iterative_solver(shifted, inverse_dtype, request.tol, "[A - sigma * M]", "Pass OPinv.")
        inverse = bind(solver, space, inverse_dtype, "OPinv")

        def product(vector: NDArray[Any]) -> NDArray[Any]:
            right = self.image(self._A if request.mode == "buckling" else self._M, vector)
            if request.mode == "cayley":
                right = space.add(self._A(vector), right, self.sigma, np.empty_like(vector))
            image = inverse(right)
            return image if not request.part else image.real if request.part == "r" else image.imag

        return Operator(space, dtype, product)

    def _factorize(self, dtype: np.dtype[Any]) -> Any:
        A, M = self.request.A.astype(dtype), self.request.M
        M = sp.eye_array(A.shape[0], dtype=dtype, format="csr") if M is None else M.astype(dtype)
        if not (sp.issparse(A) and sp.issparse(M)):
            A, M = dense(A), dense(M)
        scale = abs(self.sigma) + float(abs(A).max()) / (float(abs(M).max()) or 1.0) or 1.0
        wanted = self.sigma
        # A shift that lies exactly on an eigenvalue is moved off it.
        for nudge in (0, 1e2, 1e4):
            self.sigma = wanted - nudge * self._eps * scale
            try:
                return lu_solver(A - dtype.type(self.sigma) * M, dtype)
            except la.LinAlgError:
                continue
        raise ValueError(f"A - sigma * M is singular at and near sigma={wanted}: A and M share a null vector.")
