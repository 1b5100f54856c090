"""The public truncated SVD."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ..aliases import Comm, Matrix, Seed, SketchChoice
from ..monitoring import Monitors
from ..options import Options, with_shared_options
from ..orthogonalization.registry import Orth
from ..session import Session
from .driver import solve
from .request import Request, checked


@with_shared_options
def ssvds(
    A: Matrix,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: str = "LM",
    v0: ArrayLike | None = None,
    maxiter: int | None = None,
    return_singular_vectors: bool | str = True,
    solver: str = "arpack",
    rng: Seed = None,
    options: dict[str, Any] | None = None,
    *,
    random_state: Seed = None,
    accelerate: str | None = "auto",
    certify: bool = True,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Any:
    """Find the largest or smallest singular values and their vectors, in place of `scipy.sparse.linalg.svds`.

    Parameters
    ----------
    A : ndarray, sparse array or LinearOperator, shape (m, n)
        The matrix. An operator needs ``rmatvec``. With ``comm``, this rank's rows of a matrix that is
        not wide, or a `DistributedMatrix`.
    k : int, optional
        How many triplets to find. It must be below ``min(m, n)``, which ``solver="propack"`` allows too.
    ncv : int, optional
        The length of the basis, with ``k < ncv < min(m, n)``. Only ``solver="arpack"`` reads it.
    tol : float, optional
        As in SciPy, its square bounds the residual of a triplet relative to its value. Zero is machine precision.
    which : {"LM", "SM"}, optional
        The largest values, or the smallest. For those, an explicit matrix is factorized if that pays.
    v0 : array_like, optional
        Where the iteration starts: ``min(m, n)`` entries, or ``m`` for ``solver="propack"``.
    maxiter : int, optional
        Bounds the work in the unit of the `solver`: restarts for ``"arpack"``, steps for ``"propack"``
        (for the largest values only), and groups of `k` steps for ``"lobpcg"``.
    return_singular_vectors : {True, False, "u", "vh"}, optional
        Which vectors to return. None stands for those that are left out.
    solver : {"arpack", "lobpcg", "propack"}, optional
        Whose conventions to follow for the arguments, warnings and errors. The methods are the same for all.
    options : dict, optional
        Ignored, as in SciPy.
    random_state : optional
        SciPy's older name for ``rng``.
    accelerate : {"auto", "polynomial", None}, optional
        None is plain bidiagonalization. ``"polynomial"`` applies a Chebyshev filter after the first cycle.
        The default may do that, call LAPACK, form the Gram matrix, or factorize.
    certify : bool, optional
        If false, skip the check for further copies of the values, and iterate from `v0` alone, as ARPACK does.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    u : ndarray, shape (m, k)
        Orthonormal left vectors; across ranks, this rank's rows.
    s : ndarray, shape (k,)
        The values in ascending order, each as often as it occurs. They alone are returned if
        `return_singular_vectors` is False.
    vh : ndarray, shape (k, n)
        Orthonormal right vectors, conjugated. All ranks get all columns, but only their own of a
        `DistributedMatrix`.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        If `maxiter` comes first. It holds the squares of the values that have converged, and their vectors
        on the shorter side. ``"propack"`` raises LinAlgError instead, and ``"lobpcg"`` warns and returns.

    Warns
    -----
    ConvergenceWarning
        If no method passes the test of the true residuals, as when ``rmatvec`` is not the adjoint of ``matvec``.
    UserWarning
        If a returned vector lies wholly where `v0` is zero.

    Notes
    -----
    ``orth`` and the sketch serve the vectors of the longer side. By default those are neither orthogonalized
    nor kept, since orthonormal vectors on the shorter side are enough for the largest values.

    The vectors of the shorter side, or the right ones of a square matrix, get their signs as in `seigs`.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import ssvds
    >>> A = sp.diags_array(1 / np.arange(1, 1001), shape=(3000, 1000))
    >>> u, s, vh = ssvds(A, k=3)
    >>> s.round(10), np.allclose(A @ vh.T, u * s)
    (array([0.33333333, 0.5       , 1.        ]), True)
    """
    seed = rng if random_state is None else random_state
    with Session(Options(orth, sketch, sketch_size, seed, monitor, workers, comm)) as session:
        if rng is not None and random_state is not None:
            raise TypeError("ssvds() got multiple values for argument 'rng', since random_state is its older name.")
        request = Request(A, k, ncv, tol, which, v0, maxiter, return_singular_vectors, solver, accelerate, certify)
        return solve(session, checked(request, comm is not None))
