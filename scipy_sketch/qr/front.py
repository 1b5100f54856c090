"""The public QR factorization."""

from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike, NDArray

from ..errors import warn
from ..options import Options, with_shared_options
from ..orthogonalization.basis import Purpose
from ..orthogonalization.helpers.factors import cholesky_factor, invert_triangular, scaled_condition
from ..parallel.space import Space
from ..session import Session
from ..validation import as_choice, as_columns, epsilon, optional_count, working_dtype
from .cholesky import randomized_cholesky

_METHODS = ("rcholqr", "rgs", "rgs2", "rcgs", "rhqr", "cgs", "cgs2", "mgs", "mgs2", "householder")
_ROWS_PER_COLUMN = 8
_RESCUE_BLOCK = 32
_BAD_CONDITION = 100.0


@with_shared_options
def sqr(
    W: ArrayLike,
    *,
    method: str = "rcholqr",
    orthonormal: bool = False,
    pivoting: bool = False,
    block_size: int | None = None,
    mixed_precision: bool = True,
    sketch: Any = "auto",
    sketch_size: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    comm: Any = None,
) -> tuple[NDArray[Any], ...]:
    """Factorize ``W = Q R`` with a sketch-orthonormal Q, which by default is not orthonormal.

    The sketch of `Q` has orthonormal columns, so the condition number of `Q` is about 2 or 3. Pass
    ``orthonormal=True`` for what ``scipy.linalg.qr(W, mode="economic")`` gives.

    Parameters
    ----------
    W : array_like, shape (n, m)
        The matrix, usually tall. Wide and nearly square ones go to LAPACK.
    method : str, optional
        ``"rcholqr"`` (randomized Cholesky QR) is the fastest, and changes to ``"rhqr"`` for numerically
        dependent columns. ``"rhqr"`` (randomized Householder) is stable on any input. ``"rgs"``,
        ``"rgs2"`` and ``"rcgs"`` are randomized Gram-Schmidt. ``"cgs"``, ``"cgs2"``, ``"mgs"``,
        ``"mgs2"`` and ``"householder"`` (LAPACK) are deterministic baselines.
    orthonormal : bool, optional
        Make `Q` truly orthonormal, by Cholesky QR afterwards.
    pivoting : bool, optional
        Order the columns so that the diagonal of `R` does not grow in magnitude, which reveals the rank.
    block_size : int, optional
        Let ``"rgs"``, ``"rgs2"``, ``"rhqr"`` and ``"cgs2"`` take this many columns at once, by matrix
        products. A block whose sketch is ill-conditioned is halved. The default is one column.
    mixed_precision : bool, optional
        For single-precision `W`, whether sketches and small factors are computed in double.
    {sketch}
    {parallel}

    Returns
    -------
    Q : ndarray, shape (n, min(n, m))
        A well-conditioned basis, also if `W` has dependent columns.
    R : ndarray, shape (min(n, m), m)
        Upper triangular.
    P : int ndarray, shape (m,)
        With `pivoting` only: ``W[:, P] = Q R``.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If a method that can lose orthogonality has left `Q` ill-conditioned.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import sqr
    >>> W = np.vander(np.linspace(-1, 1, 5000), 12)
    >>> Q, R = sqr(W)
    >>> np.allclose(Q @ R, W), bool(np.linalg.cond(Q) < 4)
    (True, True)
    """
    strategy = method if method in _METHODS[1:-1] else "rhqr"
    with Session(Options(strategy, sketch, sketch_size, rng, None, workers, comm)) as session:
        as_choice(method, "method", _METHODS)
        if method == "householder" and comm is not None:
            raise ValueError("method='householder' cannot run across ranks. Use 'rhqr' with orthonormal=True.")
        # The sketch shows NaN and inf for free, which spares the fastest method a pass over W.
        matrix = as_columns(W, "W", finite=method != "rcholqr")
        block_size, columns = optional_count(block_size, "block_size"), matrix.shape[1]
        settings = (method, columns, bool(orthonormal), bool(pivoting), block_size, bool(mixed_precision))
        space = session.start(matrix, working_dtype(matrix.dtype), settings)
        rows = matrix.astype(session.dtype, copy=False).T

        sketch_rows = session.sketches.rows_for(columns, _ROWS_PER_COLUMN)
        sketch_is_futile = method == "rcholqr" and session.sketches.given is None and sketch_rows >= space.dimension
        if method == "householder" or not 0 < columns < space.dimension or sketch_is_futile:
            return _by_lapack(space, rows.T, bool(pivoting))
        session.sketches.check_embeds(space, columns, session.dtype)
        factors = randomized_cholesky(session, rows, sketch_rows, mixed_precision) if method == "rcholqr" else None
        if factors is None:
            block_size = block_size or (_RESCUE_BLOCK if method == "rcholqr" else 1)
            factors = _by_strategy(session, rows, block_size, mixed_precision, method)
        return _finish(space, *factors, orthonormal, pivoting)


def _by_lapack(space: Space, matrix: NDArray[Any], pivoting: bool) -> tuple[NDArray[Any], ...]:
    whole = as_columns(space.collect(matrix), "W")
    Q, *rest = space.call(lambda: la.qr(whole, mode="economic", pivoting=pivoting, check_finite=False))
    return Q[space.offset : space.offset + space.n], *rest


def _by_strategy(
    session: Session, rows: NDArray[Any], block_size: int, mixed_precision: bool, method: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    count = len(rows)
    basis = session.basis(count, Purpose.ORTHONORMAL, mixed_precision=mixed_precision)
    R = np.zeros((count, count), np.result_type(rows.dtype, np.float64))
    for start in range(0, count, block_size):
        columns = basis.extend(rows[start : start + block_size], fill=True)
        R[: len(columns), start : start + block_size] = columns
    if basis.size < count or basis.growth() > _BAD_CONDITION:
        message = f"method={method!r} has lost orthogonality: W is too ill-conditioned for it. Use 'rhqr' or 'rcholqr'."
        if basis.size < count:
            raise la.LinAlgError(message)
        warn(la.LinAlgWarning(message))
    Q, factor = basis.release()
    return Q, factor @ R


def _finish(
    space: Space, Q: NDArray[Any], R: NDArray[Any], orthonormal: bool, pivoting: bool
) -> tuple[NDArray[Any], ...]:
    """Orthonormalize and pivot on the small factors, so that one pass over Q does both."""
    turn, order = None, ()
    if orthonormal:
        factor = _orthonormalizer(space, Q)
        while scaled_condition(factor) > 4:
            space.substitute(factor, Q, Q)
            R, factor = factor @ R, _orthonormalizer(space, Q)
        turn, R = invert_triangular(factor), factor @ R
    if pivoting:
        rotation, R, *order = la.qr(R, pivoting=True)
        turn = rotation if turn is None else turn @ rotation
    if turn is not None:
        space.transform(turn.T, Q, Q)
    return Q.T, np.triu(R).astype(Q.dtype), *order


def _orthonormalizer(space: Space, Q: NDArray[Any]) -> NDArray[Any]:
    factor = cholesky_factor(space.inner(Q, Q), epsilon(Q.dtype))
    if factor is None:
        factor = space.triangular_factor(Q)
        if not np.isfinite(scaled_condition(factor)):
            raise la.LinAlgError("Q has dependent columns, so it cannot be made orthonormal. Use method='rhqr'.")
    return factor
