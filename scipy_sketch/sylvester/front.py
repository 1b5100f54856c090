"""The public solvers of matrix equations."""

from __future__ import annotations

from ..aliases import Array, Comm, Matrix, Seed, SketchChoice
from ..monitoring import Monitors
from ..options import Options, with_shared_options
from ..orthogonalization.registry import Orth
from ..session import Session
from .driver import solve
from .lowrank import LowRank
from .request import Controls, make_request


@with_shared_options
def ssolve_sylvester(
    a: Matrix,
    b: Matrix,
    q: Matrix,
    *,
    rtol: float | None = None,
    space: str = "auto",
    two_pass: bool = False,
    max_basis: int | None = None,
    max_restarts: int = 30,
    a_inv: Matrix = None,
    b_inv: Matrix = None,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Matrix:
    """Solve ``A X + X B = Q``, in place of `scipy.linalg.solve_sylvester`, also for large sparse matrices.

    Parameters
    ----------
    a : array_like, sparse array or LinearOperator, shape (m, m)
        The matrix on the left.
    b : array_like, sparse array or LinearOperator, shape (n, n)
        The matrix on the right. An operator needs ``rmatvec``.
    q : tuple of two arrays, LowRank, or array_like of shape (m, n)
        ``(C1, C2)``, of shapes (m, r) and (n, r), stands for ``C1 @ C2.conj().T``, and nothing of size
        m x n is formed. A large array of low rank is factorized and takes the same path; other arrays go
        to a dense method. Arrays `a`, `b` and `q` may have leading batch dimensions.
    rtol : float, optional
        The true residual wanted in the Frobenius norm, relative to `q`. For factors the default is 1e-8,
        or 1e-4 in single precision. For an array it is about what LAPACK reaches.
    space : {"auto", "polynomial", "rational", "extended"}, optional
        Polynomial Krylov spaces need only products. Rational ones factorize a few shifts of explicit matrices,
        chosen as they go, and converge much faster on stiff problems. Extended ones use the inverse alone,
        which may be given. ``"auto"`` starts polynomial; when progress is slow it turns rational if the
        factors are affordable, or extended if an inverse is given.
    two_pass : bool, optional
        Hold only a window of blocks of a polynomial space, and make the others again for the result.
    max_basis : int, optional
        The most vectors in one space, or three blocks if that is more. A full space restarts on the
        residual. The default is up to 800, as far as all spaces fit in 4 GiB. A rational space of a
        non-Hermitian matrix also holds the images of its vectors, and with a named `orth` a copy of them.
    max_restarts : int, optional
        The most restarts.
    a_inv, b_inv : LinearOperator, optional
        Inverses for the extended spaces, in place of LU factorizations. `a_inv` may be a function of a
        vector; `b_inv` needs ``rmatvec``.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    LowRank or ndarray
        For factors, a `LowRank` of the least rank that meets `rtol`. For an array, an array.

    Warns
    -----
    ConvergenceWarning
        With the residual, if the tolerance is missed or the equation is singular or nearly so.

    Raises
    ------
    MemoryError
        At once, if an array `q` asks for more than half of the machine's memory.

    See Also
    --------
    ssolve_continuous_lyapunov

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import ssolve_sylvester
    >>> A = sp.diags_array([-1.0, 4.0, -2.0], offsets=[-1, 0, 1], shape=(50_000, 50_000))
    >>> B = sp.diags_array(np.linspace(1, 2, 30_000))
    >>> X = ssolve_sylvester(A, B, (np.ones((50_000, 1)), np.ones((30_000, 1))))
    >>> X.shape, X.rank < 10
    ((50000, 30000), True)
    """
    controls = Controls(rtol, space, two_pass, max_basis, max_restarts)
    options = Options(orth, sketch, sketch_size, rng, monitor, workers, comm)
    return _solve({"a": a, "b": b}, q, {"a_inv": a_inv, "b_inv": b_inv}, controls, options)


@with_shared_options
def ssolve_continuous_lyapunov(
    a: Matrix,
    q: Matrix,
    *,
    e: Matrix = None,
    rtol: float | None = None,
    space: str = "auto",
    two_pass: bool = False,
    max_basis: int | None = None,
    max_restarts: int = 30,
    a_inv: Matrix = None,
    e_inv: Matrix = None,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Matrix:
    """Solve ``A X E^H + E X A^H = Q``, in place of `scipy.linalg.solve_continuous_lyapunov`.

    One Krylov space serves both sides, and `X` is Hermitian if `Q` is.

    Parameters
    ----------
    a : array_like, sparse array or LinearOperator, shape (n, n)
        The matrix. Only products with it are used, while the space is polynomial.
    q : tuple of two arrays, LowRank, or array_like of shape (n, n)
        As in `ssolve_sylvester`. For a Gramian, pass ``(-B, B)``.
    e : array_like, sparse array or LinearOperator, optional
        An invertible mass matrix; the identity by default. With one that is not lumped, ``"auto"`` starts
        rational if factorizations are cheap.
    rtol, space, two_pass, max_basis, max_restarts
        As in `ssolve_sylvester`.
    a_inv, e_inv : LinearOperator or callable, optional
        The inverses of `a` and `e`, in place of LU factorizations or inner iterations.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    LowRank or ndarray
        For factors, a `LowRank` of the least rank that meets `rtol`. For an array, an array.

    Warns
    -----
    ConvergenceWarning
        With the residual, if the tolerance is missed or the equation is singular or nearly so.

    See Also
    --------
    ssolve_sylvester

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import ssolve_continuous_lyapunov
    >>> B = np.ones((2, 1))
    >>> ssolve_continuous_lyapunov(np.diag([-1.0, -4.0]), (-B, B)).toarray()
    array([[0.5  , 0.2  ],
           [0.2  , 0.125]])
    """
    controls = Controls(rtol, space, two_pass, max_basis, max_restarts)
    options = Options(orth, sketch, sketch_size, rng, monitor, workers, comm)
    return _solve({"a": a}, q, {"e": e, "a_inv": a_inv, "e_inv": e_inv}, controls, options)


def _solve(
    coefficients: dict[str, Matrix], q: Matrix, extras: dict[str, Matrix], controls: Controls, options: Options
) -> Array | LowRank:
    with Session(options) as session:
        return solve(session, make_request(coefficients, q, extras, controls, options.comm is not None))
