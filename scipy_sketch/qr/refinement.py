"""Least squares by iterative refinement, preconditioned by a triangular factor that is cheap and inexact.

The factor comes from a sketch (Rokhlin and Tygert, 2008) or from the Gram matrix. It sets only the speed: each round
starts from a true residual, and two make the result backward stable (Epperly, Meier and Nakatsukasa, 2024).
"""

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Small
from ..errors import ConvergenceWarning, require_memory, warn
from ..monitoring import Status
from ..orthogonalization.helpers.factors import cholesky_factor
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from .cholesky import sketched_factor
from .matrix import TallMatrix
from .request import LeastSquares, Solution

_MAX_ROUNDS = 6
_MAX_STEPS = 300
# Columns whose lengths differ by less than this factor are as good as equilibrated.
_MAX_IMBALANCE = 8.0
# A sketch changes a ratio of singular values by less than this factor.
_MAX_DISTORTION = 10
# The columns whose images are held at once.
_BATCH = 8


def by_sketch(session: Session, request: LeastSquares, matrix: TallMatrix, rows: int) -> Solution:
    space = session.space
    columns = request.A.shape[1]
    session.note_method("sketch and solve" if request.method == "sketch" else "sketch and precondition")
    session.sketches.check_embeds(space, columns, session.dtype)
    advice = "With this many columns, use lsqr or lsmr."
    session.ranks.together(require_memory, 32 * rows * columns, "The sketch of A", advice)
    right, scales = _normalized(session, request)
    factor = sketched_factor(session, matrix.columns, "A", rows, right.T)[:columns]
    if request.cond is not None and request.method != "sketch":
        factor = _undistorted(request, matrix, factor)
    return Refinement(session, request, matrix, right, factor).solve(scales)


def _undistorted(request: LeastSquares, matrix: TallMatrix, factor: Small) -> Small:
    """Correct the factor of a sketch to that of A itself if the cutoff may truncate it, for two products a column.

    The singular vectors of a sketch are not those of A, and neither is the subspace that a cutoff leaves.
    """
    columns = len(factor)
    U, values, Vh = np.linalg.svd(factor[:, :columns])
    count = int((values > MANY_ROUNDINGS * request.noise * values[0]).sum())
    if not count or values[count - 1] > _MAX_DISTORTION * request.cutoff * values[0]:
        return factor
    whitening = Vh[:count].conj().T / values[:count]
    parts = [matrix.normal_residual(whitening[:, first : first + _BATCH], None)[0] for first in range(0, count, _BATCH)]
    # An entry is accurate if its row belongs to the larger value, as those above the diagonal do.
    try:
        correction = la.cholesky(-whitening.conj().T @ np.hstack(parts), check_finite=False)
    except la.LinAlgError:
        return factor  # the products are noisier than their type says, or rmatvec is not the adjoint
    rotated = U.conj().T @ factor
    rotated[:count] = correction @ rotated[:count]
    return rotated


def by_gram(session: Session, request: LeastSquares, matrix: TallMatrix) -> Solution | None:
    """Solve with the Cholesky factor of AᴴA, or return None if the dense matrix is too ill-conditioned for that."""
    space = session.space
    vectors = request.A.T
    limits = np.finfo(session.dtype)
    gram = space.inner(vectors, vectors)
    # A factor that passes with such errors leaves a step or two to do.
    factor = cholesky_factor(gram, 4 * MANY_ROUNDINGS * epsilon(session.dtype))
    if factor is None or gram.diagonal().real.min() < limits.tiny / limits.eps:
        return None
    session.note_method("refined normal equations")
    right, scales = _normalized(session, request)
    projected = la.solve_triangular(factor, space.inner(vectors, right.T), trans="C", check_finite=False)
    return Refinement(session, request, matrix, right, np.hstack([factor, projected])).solve(scales)


def _normalized(session: Session, request: LeastSquares) -> tuple[Array, Small]:
    """Return the right-hand sides with a largest entry of one, and what they were divided by."""
    scales = np.max(session.ranks.gather(abs(request.columns_of_b).max(axis=0, initial=0)), axis=0)
    scales = np.where(scales > 0, scales, 1)
    return request.columns_of_b / scales, scales


class Refinement:
    """Conjugate gradients on the preconditioned normal equations, restarted from true residuals.

    ``factor`` is the leading rows of R in an approximate QR factorization of [A right], for right-hand sides of
    moderate scale. With its SVD U S Vᴴ, the unknown is z in x = V S⁻¹ z. At full rank the columns are equilibrated, so
    that the backward error is small in each.
    """

    def __init__(
        self, session: Session, request: LeastSquares, matrix: TallMatrix, right: Array, factor: Small
    ) -> None:
        self._session, self._request, self._matrix, self._right = session, request, matrix, right
        self._eps = epsilon(session.dtype)
        self._steps = 0
        columns = len(factor)
        R = factor[:, :columns]
        divisors = np.ones(columns)
        with session.blas_threads():
            U, values, Vh = np.linalg.svd(R)
            self._rank = rank = request.rank(R, values)
            lengths = np.hypot.reduce(abs(R), axis=0)
            if rank == columns and lengths.max() > _MAX_IMBALANCE * lengths.min() > 0:
                divisors = lengths
                U, values, Vh = np.linalg.svd(R / lengths)
        self._values = (values[:rank] / (values[0] or 1))[:, None]
        self._preconditioner = Vh[:rank].conj().T / values[:rank] / divisors[:, None]
        self._x = self._preconditioner @ (U[:, :rank].conj().T @ factor[:, columns:])
        self._weights = (values[0] * divisors)[:, None]

    def solve(self, scales: Small) -> Solution:
        """Return the solution for the right-hand sides times their scales."""
        rounds = _MAX_ROUNDS if self._request.method != "sketch" and self._rank else 0
        previous = np.inf
        status = Status.MAX_ITERATIONS if rounds else Status.CONVERGED
        for done in range(rounds + 1):
            gradient, squares = self._gradient(self._x, self._right)
            error = self._backward_errors(gradient, squares).max()
            # The error is relative to x, which may shrink by many orders in the first rounds.
            stalled = done > 2 and error > previous / 2
            if self._session.stopped or done == rounds or (done and error <= self._eps) or stalled:
                break
            previous = error
            self._x = self._x + self._preconditioner @ self._conjugate_gradients(gradient, squares)
        if error <= MANY_ROUNDINGS * self._request.noise or self._session.stopped:
            status = Status.STOPPED if self._session.stopped else Status.CONVERGED
        self._session.report(self._steps, self._matrix.counter.products, error, status)
        if status is Status.MAX_ITERATIONS:
            message = f"Least squares ended with a backward error of {error:.1e}. Try a larger sketch_size or cond."
            warn(ConvergenceWarning(message, error))
        return self._request.solution(self._x * scales, squares * scales * scales, self._rank)

    def _gradient(self, x: Small, right: Array | None) -> tuple[Small, Small]:
        gradient, squares = self._matrix.normal_residual(x, right)
        return self._preconditioner.conj().T @ gradient, squares

    def _backward_errors(self, gradient: Small, squares: Small) -> Small:
        """Return the estimate of Karlson and Waldén relative to the norm of A, with the factor in place of A."""
        lengths = np.linalg.norm(self._x * self._weights, axis=0)
        weights = np.sqrt((self._values * lengths) ** 2 + squares)
        return np.linalg.norm(self._values * gradient / np.where(weights > 0, weights, 1), axis=0)

    def _conjugate_gradients(self, residual: Small, squares: Small) -> Small:
        solution = np.zeros_like(residual)
        direction = residual
        energy = np.linalg.norm(residual, axis=0) ** 2
        # Products with the preconditioner are only this accurate, so a round can gain no more.
        floor = energy * (self._eps / self._values[-1]) ** 2 / 100
        enough = energy * 1e-5
        for _ in range(_MAX_STEPS):
            sizes = np.sqrt(np.where(energy > 0, energy, 1))
            image, curvature = self._gradient(self._preconditioner @ (direction / sizes), None)
            step = np.where(curvature > 0, 1 / np.where(curvature > 0, curvature, 1), 0)
            solution = solution + step * direction
            residual = residual + step * sizes * image
            energy = np.linalg.norm(residual, axis=0) ** 2
            direction = residual + energy / sizes**2 * direction
            errors = self._backward_errors(residual, squares)
            self._steps += 1
            self._session.report(self._steps, self._matrix.counter.products, errors.max())
            if (((errors <= self._eps / 4) & (energy <= enough)) | (energy <= floor)).all() or self._session.stopped:
                break
        return solution
