"""Least squares by sketch-and-precondition."""

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Matrix, Small
from ..errors import ConvergenceWarning, warn
from ..monitoring import Status
from ..operators.explicit import row_block
from ..session import Session
from ..validation import double, epsilon
from .cholesky import sketched_factor

_MAX_ROUNDS = 6
_MAX_STEPS = 300


class Refinement:
    """Conjugate gradients on the preconditioned normal equations, restarted from true residuals.

    With the sketch's SVD U S Vᴴ, the unknown is z in x = V S⁻¹ z. One round is only forward stable; a
    second makes the result backward stable.
    """

    def __init__(self, session: Session, A: Matrix, right: Array, rows: int, cond: float | None) -> None:
        self._session, self._space, columns = session, session.space, A.shape[1]
        self._eps = epsilon(session.dtype)
        # Sparse products add their terms one by one, which is too inaccurate in single precision.
        self._product_dtype = A.dtype if isinstance(A, np.ndarray) else double(A.dtype)
        self._pieces = [row_block(A, block, self._product_dtype) for block in self._space.blocks]
        scales = np.max(self._space.ranks.gather(abs(right).max(axis=0, initial=0)), axis=0)
        self._scales = np.where(scales > 0, scales, 1)
        self._right = right / self._scales
        factor = sketched_factor(session, {"A": A.T, "b": self._right.T}, rows)
        U, values, Vh = la.svd(factor[:columns, :columns])
        self.rank = int((values > (4 * self._eps if cond is None else cond) * values[0]).sum())
        self._values = (values[: self.rank] / (values[0] or 1))[:, None]
        self._preconditioner = Vh[: self.rank].conj().T / values[: self.rank]
        self._x = self._preconditioner @ (U[:, : self.rank].conj().T @ factor[:columns, columns:])
        self._largest, self._steps, self._products = values[0], 0, 0

    def solve(self, refine: bool) -> tuple[Small, Small]:
        """Return the solutions and their squared residual norms."""
        rounds = _MAX_ROUNDS if refine and self.rank else 0
        previous, status = np.inf, Status.MAX_ITERATIONS if rounds else Status.CONVERGED
        for done in range(rounds + 1):
            gradient, squares = self._gradient(self._x, self._right)
            error = self._backward_errors(gradient, squares).max()
            # The error is relative to x, which may shrink by many orders in the first rounds.
            stalled = done > 2 and error > previous / 2
            if self._session.stopped or done == rounds or (done and error <= self._eps) or stalled:
                break
            previous = error
            self._x = self._x + self._preconditioner @ self._conjugate_gradients(gradient, squares)
        if error <= 100 * self._eps or self._session.stopped:
            status = Status.STOPPED if self._session.stopped else Status.CONVERGED
        self._session.report(self._steps, self._products, error, status)
        if status is Status.MAX_ITERATIONS:
            message = f"Least squares ended with a backward error of {error:.1e}. Try a larger sketch_size or cond."
            warn(ConvergenceWarning(message, error))
        dtype = self._session.dtype
        with np.errstate(over="ignore"):
            return (self._x * self._scales).astype(dtype), (squares * self._scales * self._scales).astype(
                np.finfo(dtype).dtype
            )

    def _gradient(self, x: Small, right: Array | None) -> tuple[Small, Small]:
        self._products += 2
        short = self._space.normal_residual(self._pieces, x.astype(self._product_dtype), right)
        return self._preconditioner.conj().T @ short[:-1], short[-1].real

    def _backward_errors(self, gradient: Small, squares: Small) -> Small:
        """Return the estimate of Karlson and Waldén relative to the norm of A, with the sketch in place of A."""
        lengths = np.linalg.norm(self._x * self._largest, axis=0)
        weights = np.sqrt((self._values * lengths) ** 2 + squares)
        return np.linalg.norm(self._values * gradient / np.where(weights > 0, weights, 1), axis=0)

    def _conjugate_gradients(self, residual: Small, squares: Small) -> Small:
        solution, direction = np.zeros_like(residual), residual
        energy = np.linalg.norm(residual, axis=0) ** 2
        # Products with the preconditioner are only this accurate, so a round can gain no more.
        floor = energy * (self._eps / self._values[-1]) ** 2 / 100
        enough = energy * 1e-5
        for _ in range(_MAX_STEPS):
            sizes = np.sqrt(np.where(energy > 0, energy, 1))
            image, curvature = self._gradient(self._preconditioner @ (direction / sizes), None)
            step = np.where(curvature > 0, 1 / np.where(curvature > 0, curvature, 1), 0)
            solution, residual = solution + step * direction, residual + step * sizes * image
            energy = np.linalg.norm(residual, axis=0) ** 2
            direction = residual + energy / sizes**2 * direction
            errors = self._backward_errors(residual, squares)
            self._steps += 1
            self._session.report(self._steps, self._products, errors.max())
            if (((errors <= self._eps / 4) & (energy <= enough)) | (energy <= floor)).all() or self._session.stopped:
                break
        return solution
