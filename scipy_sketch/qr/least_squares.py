"""The public least-squares solver."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ..aliases import Comm, Matrix, Seed, SketchChoice
from ..monitoring import Monitors
from ..options import Options, with_shared_options
from ..session import Session
from ..validation import as_array, as_choice, as_columns, as_matrix, as_tolerance, is_explicit, working_dtype
from . import plan
from .lapack import whole_lstsq
from .refinement import Refinement
from .request import LeastSquares


@with_shared_options
def slstsq(
    A: Matrix,
    b: ArrayLike,
    cond: float | None = None,
    *,
    method: str = "precondition",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Any, ...]:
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
        request = LeastSquares(A, right, cond, method)
        if (rows := plan.least_squares_rows(session, request)) is None:
            return whole_lstsq(session, request)
        session.sketches.check_embeds(space, columns, session.dtype)
        problem = Refinement(session, A, right.reshape(space.n, right.shape[1] if right.ndim == 2 else 1), rows, cond)
        x, residues = problem.solve(refine=method == "precondition")
    if problem.rank < columns:
        residues = residues[:0]
    elif right.ndim == 1:
        residues = residues[0]
    return x.reshape(columns, *right.shape[1:]), residues, problem.rank, None
