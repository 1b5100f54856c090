"""The public linear solvers."""

from __future__ import annotations

from collections.abc import Callable

from numpy.typing import ArrayLike, DTypeLike

from ..aliases import Array, Comm, Matrix, Seed, SketchChoice
from ..monitoring import Monitors
from ..options import Options, with_shared_options
from ..orthogonalization.registry import Orth
from ..session import Session
from .driver import solve
from .recycling import RecycledSpace
from .request import Request


@with_shared_options
def sgmres(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Matrix | None = None,
    callback: Callable[..., object] | None = None,
    callback_type: str | None = None,
    side: str = "left",
    basis_dtype: DTypeLike | None = None,
    accelerate: str | None = "auto",
    recycle: RecycledSpace | None = None,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, int]:
    """Solve ``A x = b`` by sketched GMRES, in place of `scipy.sparse.linalg.gmres`.

    Parameters
    ----------
    A : ndarray, sparse array or LinearOperator, shape (n, n)
        The matrix. If it shows its entries and `M` is not given, a slow solve builds a preconditioner from them.
    b : array_like, shape (n,), (n, 1) or (n, p)
        The right-hand side, or several as columns. They are solved in turn, and share what the solver learns.
        The tolerance and `maxiter` apply to each.
    x0 : array_like or "Mb", optional
        The first guess, with the columns of `b`; zero by default, and ``M @ b`` for ``"Mb"``.
    rtol, atol : float, optional
        Success means ``norm(b - A @ x) <= max(rtol * norm(b), atol)``, on the true residual.
    restart : int, optional
        The most steps in a cycle, which bounds the memory: about ``restart + 30`` vectors, with any preconditioner
        that is built. The default is up to 200, as far as they fit in 1 GiB. It is 20 for tiny problems, and if
        `maxiter` is given and the solve is not accelerated.
    maxiter : int, optional
        The most cycles to run. Whatever the method, the products with `A` stay within about
        ``maxiter * (restart + 1)``, where `restart` counts as 20 if it is not given; 1 is always one plain
        cycle. If it is not given, the limit is ``10 * n``, and lasting stagnation or the limit of precision
        ends the solve early with the best iterate.
    M : ndarray, sparse array or LinearOperator, optional
        A preconditioner: an approximate inverse of `A`.
    callback : callable, optional
        Called as `callback_type` says.
    callback_type : {"x", "pr_norm", "legacy"}, optional
        ``"x"`` passes the iterate after each cycle. ``"pr_norm"`` passes the norm of the preconditioned
        residual over ``norm(b)`` after each step. ``"legacy"`` does too, and makes `maxiter` count steps.
        With several right-hand sides the iterate has all the columns, and the norm is of the one being solved.
    side : {"left", "right", "flexible"}, optional
        Where `M` acts. ``"flexible"`` lets it change from call to call, and doubles the memory. A
        preconditioner that is found to vary gets that side unless `accelerate` is None, in the same memory.
    basis_dtype : dtype, optional
        The precision of the basis. ``np.float32`` halves its memory; residuals and iterates keep the
        precision of the problem, and restarts reach that.
    accelerate : {"auto", None, "polynomial", "deflation", "preconditioner"}, optional
        ``"polynomial"`` preconditions by the residual polynomial of GMRES. That spends some more products to
        spare most of the orthogonalization, and a step is then several products. ``"deflation"`` keeps the
        slowest directions through restarts, which spares products. ``"preconditioner"`` starts with multigrid or
        factors of an explicit `A`, or with its diagonal if neither suits and fits. Each is given up if it does harm.
        The default takes up each of these when the solve is slow enough to repay it, and solves a Hermitian system
        by CG or MINRES; but not if `orth` or a sketch is named, `maxiter` is below 10, or n is below 64. With `M`,
        a `callback`, or a `maxiter` that allows under 500 products, it keeps to GMRES and builds nothing from the
        entries. None is plain restarted GMRES.
    recycle : RecycledSpace, optional
        Gives this solve what earlier ones have learned, and is updated for the next.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (n,) or (n, p)
        The solution, or the iterate reached. A `b` of shape (n, 1) gives shape (n,).
    info : int
        0 on success with all right-hand sides, and otherwise `maxiter` or its default. A `History` tells why.

    Raises
    ------
    ValueError
        If an argument is invalid, or the input or a product holds NaN or inf.

    See Also
    --------
    sspsolve, scg, sfom, RecycledSpace

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import sgmres
    >>> A = sp.diags_array([-1.2, 2.1, -0.8], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    >>> b = np.ones(20_000)
    >>> x, info = sgmres(A, b, rtol=1e-10)
    >>> info, bool(np.linalg.norm(b - A @ x) <= 1e-10 * np.linalg.norm(b))
    (0, True)
    """
    request = Request(
        A, b, x0, rtol, atol, restart, maxiter, M, callback, callback_type, side, basis_dtype, accelerate, recycle
    )
    with Session(Options(orth, sketch, sketch_size, rng, monitor, workers, comm)) as session:
        return solve(session, request.validated(session.ranks.distributed))


@with_shared_options
def sfom(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Matrix | None = None,
    callback: Callable[..., object] | None = None,
    callback_type: str | None = None,
    side: str = "left",
    basis_dtype: DTypeLike | None = None,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, int]:
    """Solve ``A x = b`` by the sketched full orthogonalization method (FOM).

    FOM makes the residual orthogonal to the Krylov space instead of minimizing it, so the residual may
    rise. A cycle whose projected matrix is singular ends with a GMRES step.

    Parameters
    ----------
    A, b, x0, rtol, atol, restart, maxiter, M, callback, callback_type, side, basis_dtype
        As in `sgmres`, without its acceleration.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (n,) or (n, p)
        The solution, or the iterate reached.
    info : int
        0 if the true residual meets the tolerance, and otherwise `maxiter` or its default.

    See Also
    --------
    sgmres

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import sfom
    >>> sfom(np.array([[2.0, 1.0], [0.0, 4.0]]), [3.0, 4.0])
    (array([1., 1.]), 0)
    """
    request = Request(
        A, b, x0, rtol, atol, restart, maxiter, M, callback, callback_type, side, basis_dtype, galerkin=True
    )
    with Session(Options(orth, sketch, sketch_size, rng, monitor, workers, comm)) as session:
        return solve(session, request.validated(session.ranks.distributed))
