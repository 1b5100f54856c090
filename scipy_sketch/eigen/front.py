"""The public eigensolvers."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..aliases import Comm, Matrix, Seed, SketchChoice
from ..monitoring import Monitors
from ..options import Options, with_shared_options
from ..orthogonalization.registry import Orth
from ..session import Session
from .driver import Result, solve
from .interval.driver import solve_interval
from .request import Request, checked


@with_shared_options
def seigs(
    A: Matrix,
    k: int = 6,
    M: Matrix = None,
    sigma: complex | None = None,
    which: str = "LM",
    v0: ArrayLike | None = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Matrix = None,
    OPinv: Matrix = None,
    OPpart: str | None = None,
    rng: Seed = None,
    *,
    method: str = "krylov-schur",
    block_size: int = 1,
    accelerate: str | None = "auto",
    certify: bool = True,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Result:
    """Find ``k`` eigenpairs of a square matrix, in place of `scipy.sparse.linalg.eigs`.

    Solves ``A x = w x``, or ``A x = w M x``, by randomized Krylov-Schur. Before it returns, it measures the true
    residuals, and shows that no better eigenvalue was missed, be it a further copy of a multiple one. That
    test errs with a probability of about 0.001.

    Parameters
    ----------
    A : ndarray, sparse array or LinearOperator, shape (n, n)
        The matrix. A real one is handled in real arithmetic.
    k : int, optional
        How many pairs to find; less than ``n - 1``.
    M : ndarray, sparse array or LinearOperator, optional
        The second matrix of a generalized problem. It must be invertible unless `sigma` is given.
    sigma : complex, optional
        Iterate with the inverse of ``A - sigma * M``, so that `which` applies to ``1 / (w - sigma)``.
        The shift may lie on an eigenvalue.
    which : {"LM", "SM", "LR", "SR", "LI", "SI"}, optional
        Largest or smallest magnitude, real part or imaginary part (in magnitude, if `A` is real).
        For ``"SM"``, explicit matrices are factorized once iterating has cost as much.
    v0 : array_like, shape (n,), optional
        The start vector. Better eigenvalues that it lacks are found all the same, if `certify` is true.
    ncv : int, optional
        The length of the basis: more than ``k + 1``. The default is ``max(2 * k + 1, 20)``, four more for
        each extra column of a block, and up to 24 more as far as they pay and 1 GiB allows. A search for
        missed values takes ``k + 12`` at least.
    maxiter : int, optional
        The most restarts; ``10 * n`` by default. The search for missed values may take as many again, and so
        may a method that takes over from another.
    tol : float, optional
        The residual wanted, relative to the eigenvalue. 0 means machine precision.
    return_eigenvectors : bool, optional
        If false, return the eigenvalues alone.
    Minv, OPinv : ndarray, sparse array or LinearOperator, optional
        The inverse of `M`, or of ``A - sigma * M``. By default explicit matrices are factorized, and
        operators are inverted by `sgmres`.
    OPpart : {"r", "i"}, optional
        For real `A` and complex `sigma`: iterate with the real or the imaginary part of the inverse.
    method : {"krylov-schur", "ira"}, optional
        Restart through the Schur form, or implicitly with exact shifts.
    block_size : int, optional
        Start from this many vectors. That finds eigenvalues of up to this multiplicity, and tight
        clusters, in one search. Above 1 it needs ``method="krylov-schur"``.
    accelerate : {"auto", None, "polynomial"}, optional
        ``"auto"`` iterates with a polynomial in an explicit `A` once slow convergence shows, gives small
        problems to dense LAPACK, and treats a Hermitian `A` or a reversible Markov chain as `seigsh` does. Naming
        `method`, `block_size`, `orth` or a sketch turns that off, as None does. ``"polynomial"`` uses one for operators
        too, wherever the wanted values lie at the edge of the spectrum and outlast the first restarts.
    certify : bool, optional
        If false, skip the check for missed values and iterate from `v0` alone, as ARPACK does. That suits
        warm starts, and without a block, symmetry sectors. The residuals are still checked.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    w : complex ndarray, shape (k,)
        The eigenvalues, most wanted first.
    v : complex ndarray, shape (n, k)
        Eigenvectors of unit norm, or unit `M`-norm. The sum of each one's entries, under fixed positive
        weights, is real and positive.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        If `maxiter` is reached. Beside the converged ``eigenvalues`` and ``eigenvectors``, it has
        ``unconverged_eigenvalues``, ``unconverged_eigenvectors`` and ``unconverged_residuals``.

    Warns
    -----
    ConvergenceWarning
        If no method passes the test of the true residuals; or if the pairs could not be shown to be the wanted
        ones, as may happen inside a spectrum.
    UserWarning
        If the check for missed values has fetched a vector that lies wholly where `v0` is zero.

    See Also
    --------
    seigsh

    Notes
    -----
    Strategies that lose accuracy under repeated restarts run the first cycle only. Then ``"whitening"``,
    ``"select"``, ``"adaptive"`` and ``"rcgs"`` hand over to ``"rgs"``, and ``"cgs"`` and ``"mgs"`` to
    ``"cgs2"``. Monitors get one record for each restart; under a polynomial, its values are rough.

    An explicit matrix in bad units is balanced by a diagonal similarity first.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import seigs
    >>> A = sp.diags_array([1 / np.arange(1.0, 1001), np.full(999, 0.01)], offsets=[0, 1])
    >>> seigs(A, k=3, return_eigenvectors=False).real.round(6)
    array([1.      , 0.5     , 0.333333])
    """
    problem = (A, k, M, sigma, which, v0, ncv, maxiter, tol, return_eigenvectors, Minv, OPinv)
    with Session(Options(orth, sketch, sketch_size, rng, monitor, workers, comm)) as session:
        request = Request(False, *problem, OPpart, "normal", method, block_size, accelerate, certify)
        return solve(session, checked(request, comm is not None))


@with_shared_options
def seigsh(
    A: Matrix,
    k: int = 6,
    M: Matrix = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: ArrayLike | None = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Matrix = None,
    OPinv: Matrix = None,
    mode: str = "normal",
    rng: Seed = None,
    *,
    subset_by_value: tuple[float, float] | None = None,
    method: str = "krylov-schur",
    block_size: int = 1,
    accelerate: str | None = "auto",
    certify: bool = True,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Result:
    """Find ``k`` eigenpairs of a Hermitian matrix, in place of `scipy.sparse.linalg.eigsh`.

    Real symmetric and complex Hermitian input alike give real eigenvalues and orthonormal vectors. As in
    `seigs`, a multiple eigenvalue is returned as often as it occurs among the wanted ones.

    Parameters
    ----------
    A : ndarray, sparse array or LinearOperator, shape (n, n)
        The matrix, with both of its triangles.
    k : int, optional
        How many pairs to find; less than ``n``.
    M : ndarray, sparse array or LinearOperator, optional
        The second matrix of a generalized problem: positive definite, or with `sigma` semidefinite.
    sigma : float, optional
        A shift. `which` then applies to the values that `mode` gives.
    which : {"LM", "SM", "LA", "SA", "BE"}, optional
        Largest or smallest magnitude, largest or smallest value, or half from each end (real `A` only).
    v0, ncv, maxiter, tol, return_eigenvectors, Minv, OPinv
        As in `seigs`; `ncv` need only be more than `k`.
    mode : {"normal", "buckling", "cayley"}, optional
        With `sigma`, iterate on ``1 / (w - sigma)``, ``w / (w - sigma)`` or ``(w + sigma) / (w - sigma)``.
    subset_by_value : (low, high), optional
        Find every eigenvalue with ``low < w <= high``, as often as it occurs; `k` and `which` are not used. An
        end may be infinite, and a value that only rounding parts from an end counts as lying on it. Explicit
        matrices in one process may have any interval, unless they form a saddle point. For others it must lie at
        an end of the spectrum.
    method, block_size, accelerate
        As in `seigs`. The polynomial is Chebyshev's. ``"auto"`` may also invert a narrow band matrix, or
        one with huge penalties on its diagonal, at a shift just outside the spectrum. For the lowest modes of
        a sparse model whose factors are dear, it uses Davidson's method with multigrid, even given `sigma`.
    certify : bool, optional
        As in `seigs`. Without the check, a small problem may be left to ARPACK, whose residuals are then tested.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    w : ndarray, shape (k,)
        The eigenvalues, ascending. Without vectors and `subset_by_value`, they come in SciPy's order.
    v : ndarray, shape (n, k)
        Orthonormal eigenvectors; in the inner product of `M` if it is given, of `A` in buckling mode.
        Their signs are fixed as in `seigs`.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        If `maxiter` is reached, as in `seigs`.
    MemoryError
        If the vectors of an interval would not fit. The message has their number.

    Warns
    -----
    ConvergenceWarning
        As in `seigs`.
    UserWarning
        If an explicit `A` or `M` is plainly not Hermitian, and as in `seigs`.

    See Also
    --------
    seigs, slobpcg

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import seigsh
    >>> w, v = seigsh(sp.diags_array(np.arange(100.0)), k=3, which="LA")
    >>> w.round(10), np.allclose(v.T @ v, np.eye(3))
    (array([97., 98., 99.]), True)
    >>> seigsh(sp.diags_array(np.arange(1000.0)), subset_by_value=(500, 503))[0].round(10)
    array([501., 502., 503.])
    """
    problem = (A, k, M, sigma, which, v0, ncv, maxiter, tol, return_eigenvectors, Minv, OPinv)
    with Session(Options(orth, sketch, sketch_size, rng, monitor, workers, comm)) as session:
        request = Request(True, *problem, None, mode, method, block_size, accelerate, certify, subset_by_value)
        return (solve if subset_by_value is None else solve_interval)(session, checked(request, comm is not None))
