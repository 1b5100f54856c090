"""The public direct solvers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ...aliases import Array, Explicit
from ...monitoring import Monitors
from ...options import Options, with_shared_options
from ...session import Session
from ..recycling import RecycledSpace
from .driver import solve
from .lu import best_factors
from .repeats import LastFactors, LastMatrix
from .request import as_compressed, as_request


@with_shared_options
def sspsolve(
    A: Explicit,
    b: Explicit,
    permc_spec: str | None = None,
    use_umfpack: bool = True,
    *,
    recycle: RecycledSpace | None = None,
    monitor: Monitors = None,
    workers: int | None = None,
) -> Explicit:
    """Solve ``A x = b`` as accurately as a direct solver, in place of `scipy.sparse.linalg.spsolve`.

    It chooses among the diagonal, multigrid and factorizations, and refines the solution until every row of
    ``abs(b - A @ x)`` is within a few roundings of ``abs(A) @ abs(x) + abs(b)``. The last resort is SciPy's own
    factorization.

    Parameters
    ----------
    A : sparse array or matrix, shape (n, n)
        CSR or CSC. Other formats and dense arrays are converted, with SciPy's warning.
    b : array_like or sparse array, shape (n,), (n, 1) or (n, p)
        The right-hand side, or several as columns, which share one set-up.
    permc_spec : {"NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD"}, optional
        Naming an order of the columns asks for SciPy's factorization in that order.
    use_umfpack : bool, optional
        Ignored.
    recycle : RecycledSpace, optional
        Keeps the set-up for the next system. If the matrix has changed by then, it serves as a preconditioner
        until a new one would be cheaper.
    {monitor}
    {workers}

    Returns
    -------
    x : ndarray or sparse array, shape (n,) or (n, p)
        Flat if `b` has one column. For a sparse `b` with more, it is sparse, of the class of `A`.

    Raises
    ------
    MemoryError
        If iterations fail and factors would not fit. The message says what was tried.
    ValueError
        If the shapes do not match, or the input holds NaN or inf.

    Warns
    -----
    scipy.sparse.linalg.MatrixRankWarning
        If the matrix proves exactly singular. The result is then NaN. A singular system that has solutions may
        get one of them instead.
    ConvergenceWarning
        If even SciPy's factorization leaves a large residual.

    See Also
    --------
    sfactorized, scg, sgmres

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import sspsolve
    >>> line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    >>> A = sp.kronsum(sp.kronsum(line, line), line, format="csr")
    >>> x = sspsolve(A, A @ np.ones(27_000))
    >>> bool(abs(x - 1).max() < 1e-12)
    True
    """
    return solve_like_spsolve(A, b, permc_spec, recycle, Options(monitor=monitor, workers=workers), None)


def solve_like_spsolve(
    A: Any, b: Any, permc_spec: str | None, recycle: RecycledSpace | None, options: Options, last: LastMatrix | None
) -> Explicit:
    """Run `sspsolve`, with the set-up of the last call if that had the same matrix."""
    with Session(options) as session:
        request = as_request(A, b, permc_spec, recycle)
        x = solve(session, request, last)
    if not sp.issparse(x):
        return x[:, 0] if x.shape[1] == 1 else x
    return type(b).from_scipy_sparse(x) if hasattr(b, "to_scipy_sparse") else type(request.A)(x)


def ssplu(
    A: Explicit,
    permc_spec: str | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: dict[str, Any] | None = None,
) -> SuperLU:
    """Factorize a sparse matrix, in place of `scipy.sparse.linalg.splu`.

    With no option given, a matrix with a full diagonal and a mostly symmetric pattern is factorized on its diagonal,
    in a minimum-degree order. That tends to halve the factors. They are kept if a solve with them has a small
    componentwise backward error; otherwise, and with any option, the factors are those that SciPy gives.

    Parameters
    ----------
    A : sparse array or matrix, shape (n, n)
        CSC. Other formats are converted, with SciPy's warning.
    permc_spec, diag_pivot_thresh, relax, panel_size, options : optional
        As in `scipy.sparse.linalg.splu`.

    Returns
    -------
    scipy.sparse.linalg.SuperLU
        SciPy's own object, with ``solve``, ``L``, ``U``, ``perm_r`` and ``perm_c``.

    Raises
    ------
    RuntimeError
        If the matrix proves exactly singular.
    ValueError
        If it is not square, or holds NaN or inf.

    See Also
    --------
    sfactorized, sspsolve

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> from scipy.sparse.linalg import splu
    >>> from scipy_sketch import ssplu
    >>> line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> A = sp.kronsum(line, line, format="csc")
    >>> ssplu(A).L.nnz < 0.7 * splu(A).L.nnz
    True
    """
    return factorize_like_splu(A, (permc_spec, diag_pivot_thresh, relax, panel_size, options), None)


def factorize_like_splu(A: Any, settings: tuple[Any, ...], last: LastFactors | None) -> SuperLU:
    """Run `ssplu` with its other arguments in order, unless the factors of the same call are at hand."""
    matrix = as_compressed(A, ("csc",), "splu converted its input to CSC format")
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"can only factor square matrices, but A has shape {matrix.shape}.")
    *scalars, options = settings
    if hasattr(A, "to_scipy_sparse"):
        return splu(A, *scalars, options or {})
    is_free = not options and all(each is None for each in scalars)

    def factorize() -> SuperLU:
        return best_factors(matrix) if is_free else splu(matrix, *scalars, options or {})

    return factorize() if last is None else last.recall(matrix, settings, factorize)


def sfactorized(A: Explicit) -> Callable[[Array], Array]:
    """Return a function that solves with a sparse matrix, in place of `scipy.sparse.linalg.factorized`.

    Parameters
    ----------
    A : sparse array or matrix, shape (n, n)
        As in `ssplu`.

    Returns
    -------
    callable
        The method ``solve`` of the factors from `ssplu`.

    See Also
    --------
    sspsolve : With ``recycle``, it serves many systems where factors would be too large.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import sfactorized
    >>> solve = sfactorized(sp.csc_array([[2.0, 1.0], [0.0, 4.0]]))
    >>> solve(np.array([3.0, 4.0]))
    array([1., 1.])
    """
    return ssplu(A).solve
