"""The public least-squares solver."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Comm, Matrix, Seed, SketchChoice
from ..monitoring import Monitors, Status
from ..options import Options, with_shared_options
from ..parallel.distributed import DistributedMatrix
from ..session import Session
from ..validation import as_array, as_choice, as_columns, as_matrix, as_tolerance, working_dtype
from . import plan
from .lapack import householder_lstsq, whole_lstsq
from .plan import Route
from .refinement import by_gram, by_sketch
from .request import LeastSquares, Solution


class _Unnamed(str):
    """A default that can be told from the same word passed by the caller."""


_DEFAULT_METHOD = _Unnamed("precondition")


@with_shared_options
def slstsq(
    A: Matrix,
    b: ArrayLike,
    cond: float | None = None,
    *,
    method: str = _DEFAULT_METHOD,
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Solution:
    """Minimize ``norm(b - A @ x)`` for a tall matrix, in place of `scipy.linalg.lstsq`.

    Parameters
    ----------
    A : array_like, sparse array or LinearOperator, shape (n, m)
        The matrix. Wide and nearly square ones go to LAPACK. An operator needs ``rmatvec``, and is sketched
        by ``m`` products; `scipy.sparse.linalg.lsqr` is better if it converges in fewer steps than that.
    b : array_like, shape (n,) or (n, k)
        One or more right-hand sides.
    cond : float, optional
        Singular values below this share of the largest count as zero, and the solution is the shortest
        one. Those of a sketch are within a small factor of the true ones. The default is a few
        times machine precision.
    method : {"precondition", "sketch"}, optional
        ``"precondition"`` starts from the solution of the sketched problem and refines it, with the
        sketch as preconditioner, until it is as accurate as LAPACK's. ``"sketch"`` returns that start,
        whose residual is typically within 15% of the least. Unless a method or a sketch is named, a dense
        matrix is not sketched: it goes to Householder QR, or its normal equations are refined in the same way.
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
        request = _as_request(A, b, cond, method)
        if plan.needs_no_start(session, request):
            return householder_lstsq(request, plan.reflector_block(request))
        session.start(request.A, request.b.dtype, (request.A.shape[1], request.b.shape[1:], *request[2:]))
        return _solve(session, request)


def _as_request(A: Matrix, b: ArrayLike, cond: float | None, method: str) -> LeastSquares:
    A = as_matrix(A, "A", finite=False) if hasattr(A, "shape") else as_columns(A, "A", finite=False)
    if isinstance(A, DistributedMatrix):
        raise TypeError("A must hold this rank's rows with all their columns, which a DistributedMatrix does not.")
    right = as_array(b, "b")
    if right.ndim not in (1, 2) or len(right) != A.shape[0]:
        raise ValueError(
            f"b must have {A.shape[0]} rows to match A, and at most 2 dimensions; its shape is {right.shape}."
        )
    named = None if method is _DEFAULT_METHOD else as_choice(method, "method", ["precondition", "sketch"])
    right = right.astype(working_dtype(A.dtype, right.dtype), copy=False)
    return LeastSquares(A, right, None if cond is None else as_tolerance(cond, "cond"), named)


def _solve(session: Session, request: LeastSquares) -> Solution:
    route, rows = plan.least_squares_route(session, request)
    A = request.A.astype(session.dtype, copy=False) if isinstance(request.A, np.ndarray) else request.A
    request = request._replace(A=A, b=request.b.astype(session.dtype, copy=False))
    if route is Route.GRAM:
        if solution := by_gram(session, request):
            return solution
        route = plan.route_after_gram(session)
    if route is Route.SKETCH:
        return by_sketch(session, request, rows)
    session.note_method("LAPACK")
    if route is Route.WHOLE:
        solution = whole_lstsq(session, request)
    else:
        with session.blas_threads():
            solution = householder_lstsq(request, plan.reflector_block(request))
    session.report(0, 0, 0.0, Status.CONVERGED)
    return solution
