"""The public matrix exponential."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..aliases import Array, Comm, DType, Explicit, Matrix, Reals, Seed, SketchChoice
from ..errors import ConvergenceWarning, warn
from ..monitoring import Monitors, Status
from ..options import Options, with_shared_options
from ..orthogonalization.registry import Orth
from ..session import Session
from ..validation import as_array, as_count, as_square, as_tolerance, dense, optional_count, working_dtype
from .exponential.evolution import evolve
from .exponential.plan import LEAST_BASIS, MOST_COLUMNS, Plan
from .gate import Gate
from .progress import Progress
from .request import ExpmRequest


@with_shared_options
def sexpm_multiply(
    A: Matrix,
    B: Explicit,
    start: float | None = None,
    stop: float | None = None,
    num: int | None = None,
    endpoint: bool | None = None,
    traceA: complex | None = None,
    *,
    rtol: float | None = None,
    times: ArrayLike | None = None,
    max_basis: int | None = None,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Explicit:
    """Compute ``exp(t A) B``, in place of `scipy.sparse.linalg.expm_multiply`.

    For an array, the method is the one forecast to be fastest: a Taylor or Chebyshev series, the dense
    exponential, or a Krylov space of `A` or of a shifted inverse. Each estimates its error, rounding included,
    and hands over to a safer one if that is too large. An operator, or a named `orth` or `sketch`, gets Krylov
    spaces of `A`, and the Taylor series if those fail. `History.plan` tells what ran.

    If an array generates a Markov chain, a dense `B` is not negative and `rtol` is not given, small entries
    keep their own digits, as in SciPy. A sparse `B` of many columns stays sparse until it fills in.

    Parameters
    ----------
    A : ndarray, sparse array or LinearOperator, shape (n, n)
        The matrix. Of an operator, only ``matvec`` is used.
    B : ndarray or sparse array, shape (n,) or (n, k)
        The vector or vectors.
    start, stop, num, endpoint : optional
        A grid of times, as in `numpy.linspace`; it may run backward. Without a grid, ``t`` is 1.
    traceA : scalar, optional
        Accepted for compatibility, and not needed.
    rtol : float, optional
        The error wanted in each vector, relative to its own norm at that time. The default is the
        precision of the result.
    times : array_like, optional
        Any real times in any order, in place of `start`, `stop`, `num` and `endpoint`.
    max_basis : int, optional
        The most Krylov vectors or terms of a series to hold, at least 8. Longer times are covered in
        substeps, and a factorization is only made if it is no larger than they are. The default is up to
        400 Krylov vectors, as far as they fit in 1 GiB.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    ndarray or sparse array
        Without a grid, ``exp(A) B`` in the shape and class of `B`. With one, a dense array of shape
        ``(num,) + B.shape`` in at least double precision.

    Warns
    -----
    ConvergenceWarning
        If the result overflows, or the error estimate misses both `rtol` and what the norm of ``t A``
        excuses. If a monitor stops the solve there is no warning, and times that were not reached get the
        last state that was.

    See Also
    --------
    sfunm_multiply_krylov

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import sexpm_multiply
    >>> rotation = np.array([[0.0, -1.0], [1.0, 0.0]])
    >>> sexpm_multiply(rotation, np.array([1.0, 0.0]), times=[np.pi / 3, 1]).round(4)
    array([[0.5   , 0.866 ],
           [0.5403, 0.8415]])
    """
    with Session(Options(orth, sketch, sketch_size, rng, monitor, workers, comm)) as session:
        A = as_square(A, "A", distributed=comm is not None)
        block = B if sp.issparse(B) and B.ndim == 2 else as_array(B, "B", finite=False)
        if block.ndim not in (1, 2) or block.shape[0] != A.shape[0]:
            raise ValueError(f"shapes of A {A.shape} and B {block.shape} are incompatible: B must be (n,) or (n, k).")
        grid = _grid(start, stop, num, endpoint, times)
        rtol = 0.0 if rtol is None else as_tolerance(rtol, "rtol")
        max_basis = optional_count(max_basis, "max_basis", LEAST_BASIS)
        promoted = np.result_type(A.dtype, block.dtype, 1.0 if grid is None else np.float64)
        instants = np.ones(1) if grid is None else grid
        columns = min(math.prod(block.shape[1:]), MOST_COLUMNS) if sp.issparse(A) else 1
        settings = instants.tolist(), block.shape[1:], rtol, max_basis
        session.start(A, working_dtype(promoted), settings, columns=columns)
        request = ExpmRequest(session.traits, block[:, None] if block.ndim == 1 else block, instants, rtol, max_basis)
        progress = Progress(session, rtol)
        if sp.issparse(block) and grid is None and (sparse := _evolve_sparse(progress, request)) is not None:
            return _like(B, sparse.astype(promoted, copy=False))
        result = _evolve(progress, request._replace(B=dense(request.B)))
    result = result.reshape(len(instants), *block.shape).astype(np.result_type(promoted, result.dtype), copy=False)
    return result if grid is not None else _like(B, result[0])


def _grid(start: Any, stop: Any, num: Any, endpoint: Any, times: Any) -> Reals | None:
    linspace = any(value is not None for value in (start, stop, num, endpoint))
    if times is not None:
        if linspace:
            raise ValueError("times cannot be combined with start, stop, num or endpoint.")
        if np.ndim(times) != 1:
            raise ValueError(f"times must be one-dimensional, not of shape {np.shape(times)}.")
        return _real_times(times, "times")
    if not linspace:
        return None
    if start is None or stop is None:
        raise TypeError("A grid of times needs both start and stop.")
    first, last = _real_times(start, "start").item(), _real_times(stop, "stop").item()
    return np.linspace(first, last, 50 if num is None else as_count(num, "num", 2), endpoint is None or bool(endpoint))


def _real_times(values: Any, name: str) -> Reals:
    array = as_array(values, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real. For complex time, multiply A by its phase.")
    return array.astype(np.float64)


def _evolve_sparse(progress: Progress, request: ExpmRequest) -> Explicit | None:
    """Return the result for a sparse B if sparse products can give it, and it passes the gate."""
    request = request._replace(B=sp.csr_array(request.B.astype(progress.session.dtype, copy=True)))
    request.B.sum_duplicates()
    found = Plan(progress, request).by_sparse_products() if all(request.B.shape) else None
    if found is None:
        return None
    result, (error, excused) = found
    progress.error = max(error, Gate(progress.session, request.traits).breach(request.B, request.times, result))
    is_in_range = abs(result.data).max(initial=0) <= np.finfo(progress.session.dtype).max
    if not (progress.error <= max(request.rtol, excused) and is_in_range):
        return None
    progress.time = 1.0
    progress.report(status=Status.CONVERGED)
    return result


def _evolve(progress: Progress, request: ExpmRequest) -> Array:
    """Return the results with shape (times, n, columns), and warn if they are not to be trusted."""
    session, B = progress.session, request.B
    if not (session.space.dimension and B.shape[1] and np.count_nonzero(request.times)):
        progress.report(status=Status.CONVERGED)
        return np.repeat(B[None], len(request.times), axis=0)
    finite = None if _is_finite(session, B) else np.all(session.ranks.gather(np.isfinite(B).all(axis=0)), axis=0)
    request = request._replace(B=(B if finite is None else np.where(finite, B, 0)).astype(session.dtype, copy=False))
    result, estimate = evolve(progress, request, Plan(progress, request))
    overflows = not _is_finite(session, result)
    if finite is not None:
        result[..., ~finite] = np.nan
    progress.error = math.inf if overflows else estimate.error
    status = Status.STAGNATED if overflows or estimate.is_alarming(request.rtol) else Status.CONVERGED
    progress.report(status=Status.STOPPED if session.stopped else status)
    if status is Status.STAGNATED and not session.stopped:
        warn(ConvergenceWarning(_complaint(overflows, estimate.error, result.dtype), progress.error))
    return result


def _is_finite(session: Session, values: Array) -> bool:
    return all(session.ranks.gather(np.count_nonzero(np.isfinite(values)) == values.size))


def _complaint(overflows: bool, error: float, dtype: DType) -> str:
    if overflows:
        return f"exp(t A) B overflows {dtype}."
    return (
        f"The relative error estimate of exp(t A) B is {error:.1e}. Rounding errors grow if A is badly scaled or very "
        "stiff, or if the result is far smaller than B. An array allows safer methods than an operator does."
    )


def _like(B: Explicit, result: Array) -> Explicit:
    if sp.issparse(B):
        matrix = (sp.csr_matrix if sp.isspmatrix(B) else sp.csr_array)(result)
        return matrix.tocsc() if B.format == "csc" else matrix
    return result.view(type(B)) if isinstance(B, np.matrix) else result
