"""Overdetermined least squares by sketch-and-precondition."""

from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike, NDArray

from ..errors import ConvergenceWarning, require_memory, warn
from ..monitoring import Monitors, Status
from ..operators.explicit import row_block
from ..options import Options, with_shared_options
from ..session import Session
from ..validation import (
    as_array,
    as_choice,
    as_columns,
    as_matrix,
    as_tolerance,
    dense,
    double,
    epsilon,
    is_explicit,
    working_dtype,
)
from .cholesky import sketched_factor

_MAX_ROUNDS = 6
_MAX_STEPS = 300


@with_shared_options
def slstsq(
    A: Any,
    b: ArrayLike,
    cond: float | None = None,
    *,
    method: str = "precondition",
    sketch: Any = "auto",
    sketch_size: int | None = None,
    rng: Any = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Any = None,
) -> tuple[NDArray[Any], Any, int, NDArray[Any] | None]:
    """Minimize ``norm(b - A @ x)`` for a tall matrix, in place of `scipy.linalg.lstsq`.

    Parameters
    ----------
    A : array_like or sparse array, shape (n, m)
        The matrix. Wide and nearly square ones go to LAPACK.
    b : array_like, shape (n,) or (n, k)
        One or more right-hand sides.
    cond : float, optional
        Singular values below this share of the largest count as zero, and the solution is the shortest
        one. They are those of the sketch, within a small factor of the true ones. The default is a few
        times machine precision.
    method : {"precondition", "sketch"}, optional
        ``"precondition"`` starts from the solution of the sketched problem and refines it, with the
        sketch as preconditioner, until it is as accurate as LAPACK's. ``"sketch"`` returns that start,
        whose residual is typically within 15% of the least.
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (m,) or (m, k)
        The solution, the same on all ranks.
    residues : float or ndarray
        The squared norm of each residual; empty if the rank is below ``m`` or ``n <= m``.
    rank : int
        The numerical rank.
    s : ndarray or None
        The singular values if LAPACK solved the problem, and otherwise None.

    Warns
    -----
    ConvergenceWarning
        If refinement ends with a backward error well above machine precision.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import slstsq
    >>> t = np.linspace(0, 1, 10_000)
    >>> slstsq(np.vander(t, 3), 2 * t**2 - t + 5)[0].round(10)
    array([ 2., -1.,  5.])
    """
    with Session(Options("auto", sketch, sketch_size, rng, monitor, workers, comm)) as session:
        A = as_matrix(A, "A", finite=False) if hasattr(A, "shape") else as_columns(A, "A", finite=False)
        if not is_explicit(A):
            raise TypeError(
                "A must be a dense or sparse array, because its entries are sketched. For operators use lsqr."
            )
        right = as_array(b, "b")
        if right.ndim not in (1, 2) or len(right) != A.shape[0]:
            raise ValueError(
                f"b must have {A.shape[0]} rows to match A, and at most 2 dimensions; its shape is {right.shape}."
            )
        as_choice(method, "method", ["precondition", "sketch"])
        cond, columns = None if cond is None else as_tolerance(cond, "cond"), A.shape[1]
        space = session.start(A, working_dtype(A.dtype, right.dtype), (columns, right.shape[1:], cond, method))
        A, right = A.astype(session.dtype, copy=False), right.astype(session.dtype, copy=False)

        rows = session.sketches.rows_for(columns + 1, min(max(space.dimension // (8 * columns + 8), 4), 20))
        if not columns or right.shape[1:] == (0,) or rows >= space.dimension:
            require_memory(16 * space.dimension * columns, "A dense copy of A", "A must be tall for a sketch to help.")
            whole = as_columns(space.collect(dense(A)), "A"), space.collect(right)
            session.report(0, 0, 0.0, Status.CONVERGED)
            x, residues, rank, values = space.call(lambda: la.lstsq(*whole, cond=cond, check_finite=False))
            # SciPy's releases differ in what they put here.
            return x, residues.real if rank == columns else np.empty(0, x.real.dtype), rank, values
        session.sketches.check_embeds(space, columns, session.dtype)
        problem = _Refinement(session, A, right.reshape(space.n, right.shape[1] if right.ndim == 2 else 1), rows, cond)
        x, residues = problem.solve(_MAX_ROUNDS if method == "precondition" else 0)
    if problem.rank < columns:
        residues = residues[:0]
    elif right.ndim == 1:
        residues = residues[0]
    return x.reshape(columns, *right.shape[1:]), residues, problem.rank, None


class _Refinement:
    """Conjugate gradients on the preconditioned normal equations, restarted from true residuals.

    With the sketch's SVD U S Vᴴ, the unknown is z in x = V S⁻¹ z. One round is only forward stable; a
    second makes the result backward stable.
    """

    def __init__(self, session: Session, A: Any, right: NDArray[Any], rows: int, cond: float | None) -> None:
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

    def solve(self, rounds: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the solutions and their squared residual norms."""
        rounds = rounds if self.rank else 0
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

    def _gradient(self, x: NDArray[Any], right: NDArray[Any] | None) -> tuple[NDArray[Any], NDArray[Any]]:
        self._products += 2
        short = self._space.normal_residual(self._pieces, x.astype(self._product_dtype), right)
        return self._preconditioner.conj().T @ short[:-1], short[-1].real

    def _backward_errors(self, gradient: NDArray[Any], squares: NDArray[Any]) -> NDArray[Any]:
        """Return the estimate of Karlson and Waldén relative to the norm of A, with the sketch in place of A."""
        lengths = np.linalg.norm(self._x * self._largest, axis=0)
        weights = np.sqrt((self._values * lengths) ** 2 + squares)
        return np.linalg.norm(self._values * gradient / np.where(weights > 0, weights, 1), axis=0)

    def _conjugate_gradients(self, residual: NDArray[Any], squares: NDArray[Any]) -> NDArray[Any]:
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
