"""The public block eigensolver."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ...aliases import Comm, Matrix
from ...monitoring import Monitors
from ...options import Options, with_shared_options
from ...session import Session
from .driver import solve
from .request import Request, checked


@with_shared_options
def slobpcg(
    A: Matrix,
    X: ArrayLike,
    B: Matrix = None,
    M: Matrix = None,
    Y: ArrayLike | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    largest: bool = True,
    verbosityLevel: int = 0,
    retLambdaHistory: bool = False,
    retResidualNormsHistory: bool = False,
    restartControl: int = 20,
    *,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Any, ...]:
    """Improve a block of vectors to eigenpairs at one end of a spectrum, in place of `scipy.sparse.linalg.lobpcg`.

    Solves ``A x = w x``, or ``A x = w B x``, by block Davidson. An iteration applies `M`, `A` and `B` to one block,
    as one of LOBPCG does, but looks in a longer basis. That is orthonormal, so it stays stable to the end.

    Parameters
    ----------
    A : ndarray, sparse array, LinearOperator or callable, shape (n, n)
        A Hermitian matrix. An operator or a function is given arrays of shape (n, m), with m at most k.
    X : array_like, shape (n, k)
        Independent start vectors, one for each pair. They are not changed.
    B : ndarray, sparse array, LinearOperator or callable, optional
        The positive definite matrix of a generalized problem.
    M : ndarray, sparse array, LinearOperator or callable, optional
        A preconditioner, which for the smallest values should be near the inverse of `A`. If there is none,
        sparse matrices that suit multigrid get that once it pays.
    Y : array_like, shape (n, p), optional
        Independent vectors to which all results are orthogonal, in the inner product of `B`.
    tol : float, optional
        The norm of ``A x - w B x`` that will do, apart from its component along ``B Y``. It is absolute, and
        by default ``n * sqrt(eps)`` in the precision of `X`, so set it to suit your units.
    maxiter : int, optional
        The most iterations; 20 by default.
    largest : bool, optional
        Find the largest values, or if false the smallest.
    verbosityLevel : int, optional
        If not zero, print each iteration.
    retLambdaHistory, retResidualNormsHistory : bool, optional
        Also return the values, or the norms of the residuals, at the start, after each iteration, and at the end.
    restartControl : int, optional
        Not used: the iteration has no instability to restart from.
    {monitor}
    {parallel}

    Returns
    -------
    w : ndarray, shape (k,)
        The eigenvalues, from the wanted end inwards.
    v : ndarray, shape (n, k)
        Eigenvectors that are orthonormal in the inner product of `B`, with signs as in `seigs`.
    lambdaHistory, ResidualNormsHistory : list of ndarray
        Those that were asked for.

    Warns
    -----
    ConvergenceWarning
        If the true residuals miss `tol`. It is a `UserWarning` too, as SciPy's is.
    UserWarning
        If ``n - p < 5 * k``. SciPy then solves the problem as a dense one, and there are no histories.

    See Also
    --------
    seigsh : Needs no start, tolerance or preconditioner, and checks that no value was missed.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import slobpcg
    >>> A = sp.diags_array(np.arange(1.0, 1001))
    >>> X = np.random.default_rng(0).standard_normal((1000, 3))
    >>> w, v = slobpcg(A, X, M=sp.diags_array(1 / A.diagonal()), largest=False, tol=1e-8)
    >>> w.round(8)
    array([1., 2., 3.])
    """
    with Session(Options(monitor=monitor, workers=workers, comm=comm)) as session:
        given: Any = X
        request = Request(A, given, B, M, Y, tol, maxiter, bool(largest), bool(verbosityLevel))
        w, v, histories = solve(session, checked(request, comm is not None))
    asked = retLambdaHistory, retResidualNormsHistory
    return w, v, *(history for history, is_asked in zip(histories or (), asked, strict=False) if is_asked)
