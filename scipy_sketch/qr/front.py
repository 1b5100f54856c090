"""The public QR factorization."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..aliases import Array, Comm, Seed, SketchChoice
from ..options import Options, with_shared_options
from ..session import Session
from ..validation import as_choice, as_columns, optional_count, working_dtype
from . import plan
from .cholesky import randomized_cholesky
from .columnwise import by_strategy, finish
from .lapack import whole_qr
from .request import QRRequest

_METHODS = ("rcholqr", "rgs", "rgs2", "rcgs", "rhqr", "cgs", "cgs2", "mgs", "mgs2", "householder")


@with_shared_options
def sqr(
    W: ArrayLike,
    *,
    method: str = "rcholqr",
    orthonormal: bool = False,
    pivoting: bool = False,
    block_size: int | None = None,
    mixed_precision: bool = True,
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, ...]:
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
        size = optional_count(block_size, "block_size")
        request = QRRequest(matrix, method, bool(orthonormal), bool(pivoting), size, bool(mixed_precision))
        space = session.start(matrix, working_dtype(matrix.dtype), (matrix.shape[1], *request[1:]))
        rows = matrix.astype(session.dtype, copy=False).T
        sketch_rows = plan.factorization_rows(session, request)
        if sketch_rows is None:
            return whole_qr(session, rows.T, request.pivoting)
        session.sketches.check_embeds(space, len(rows), session.dtype)
        factors = randomized_cholesky(session, rows, sketch_rows, mixed_precision) if method == "rcholqr" else None
        factors = factors or by_strategy(session, rows, plan.block_size(request), mixed_precision, method)
        return finish(space, *factors, orthonormal, pivoting)
