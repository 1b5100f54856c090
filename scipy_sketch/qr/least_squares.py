"""The public least-squares solver."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Array, Comm, Matrix, Seed, SketchChoice
from ..errors import ConvergenceWarning, warn
from ..monitoring import Monitors, Status
from ..options import Options, with_shared_options
from ..parallel.distributed import DistributedMatrix
from ..session import Session
from ..validation import as_array, as_choice, as_columns, as_matrix, as_tolerance, is_explicit, working_dtype
from . import gate, plan
from .lapack import householder_lstsq, whole_lstsq
from .matrix import TallMatrix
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
        One or more right-hand sides. Arrays `A` and `b` may have leading batch dimensions, and the results then too.
    cond : float, optional
        Singular values below this share of the largest count as zero, and the solution is the shortest
        one. None or a negative value means machine precision. If it truncates a matrix that is sketched,
        that costs two more products for each column.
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
        If no method brings the backward error near machine precision.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import slstsq
    >>> t = np.linspace(0, 1, 10_000)
    >>> slstsq(np.vander(t, 3), 2 * t**2 - t + 5)[0].round(10)
    array([ 2., -1.,  5.])
    """
    options = Options("auto", sketch, sketch_size, rng, monitor, workers, comm)
    if comm is None:
        A = A if hasattr(A, "shape") else as_array(A, "A", finite=False)
        b = as_array(b, "b", finite=False)
        if len(A.shape) > 2 or b.ndim > 2:
            return _solve_batch(A, b, cond, method, options)
    return _solve_one(A, b, cond, method, options)


def _solve_batch(A: Matrix, b: Array, cond: float | None, method: str, options: Options) -> Solution:
    """Solve for each index of the leading dimensions, which broadcast, and stack the results."""
    try:
        shape = np.broadcast_shapes(A.shape[:-2], b.shape[:-2])
    except ValueError:
        raise ValueError(f"The batch dimensions of A, {A.shape}, and of b, {b.shape}, do not match.") from None
    if not math.prod(shape):
        raise ValueError(f"A batch must not be empty, but its shape is {shape}.")
    stack = np.broadcast_to(A, shape + A.shape[-2:]) if len(A.shape) > 2 else None
    b = np.broadcast_to(b, shape + b.shape[-2:])
    members = [_solve_one(A if stack is None else stack[at], b[at], cond, method, options) for at in np.ndindex(shape)]
    x, residues, ranks, values = zip(*members, strict=True)
    # Those of a member without full rank are empty, and would not stack with the others.
    full = max(residues, key=np.size)
    residues = tuple(each if np.size(each) == np.size(full) else full * np.nan for each in residues)

    def stacked(parts: tuple[Any, ...]) -> Any:
        return None if any(part is None for part in parts) else np.reshape(parts, shape + np.shape(parts[0]))

    return stacked(x), stacked(residues), stacked(ranks), stacked(values)


def _solve_one(A: Matrix, b: ArrayLike, cond: float | None, method: str, options: Options) -> Solution:
    """Run the attempts of the plan until one passes the gate. A bare sketch has no promise to check."""
    with Session(options) as session:
        request = _as_request(A, b, cond, method)
        session.start(request.A, request.b.dtype, (request.A.shape[1], request.b.shape[1:], *request[2:]))
        A = request.A.astype(session.dtype, copy=False) if isinstance(request.A, np.ndarray) else request.A
        request = request._replace(A=A, b=request.b.astype(session.dtype, copy=False))
        matrix = TallMatrix(session, A)
        if not all(session.ranks.gather(is_explicit(A))):
            matrix.require_adjoint()
        judged = []
        for route in plan.least_squares_attempts(session, request):
            if (solution := _attempt(session, request, matrix, route)) is None:
                continue
            is_exempt = request.method == "sketch" or session.stopped
            if is_exempt or (misfit := gate.misfit(request, matrix, solution[0])) <= 1:
                return solution
            judged.append((misfit, solution))
        misfit, solution = min(judged, key=lambda each: each[0])
        text = f"The solution misses the normal equations by {misfit:.0e} times what rounding explains."
        warn(ConvergenceWarning(f"{text} If A is an operator, check that rmatvec is its adjoint.", misfit))
        return solution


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
    cond = None if cond is None or (isinstance(cond, numbers.Real) and cond < 0) else as_tolerance(cond, "cond")
    return LeastSquares(A, right, cond, named)


def _attempt(session: Session, request: LeastSquares, matrix: TallMatrix, route: Route) -> Solution | None:
    if route is Route.GRAM:
        return by_gram(session, request, matrix)
    if route is Route.SKETCH:
        return by_sketch(session, request, matrix, plan.least_squares_rows(session, request))
    session.note_method(route)
    if route is Route.SVD:
        solution = whole_lstsq(session, request, matrix)
    else:
        with session.blas_threads():
            solution = householder_lstsq(request, plan.reflector_block(request))
    session.report(0, 0, 0.0, Status.CONVERGED)
    return solution
