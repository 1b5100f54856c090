"""The public solvers that bear the name of another Krylov method than GMRES."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ..aliases import Array, Comm, Matrix
from ..errors import NonFiniteError
from ..monitoring import Monitors, Record
from ..options import Options, as_monitors, with_shared_options
from ..session import Session
from .driver import solve
from .request import Request, Routine
from .routines import RESTARTED


@with_shared_options
def scg(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Matrix | None = None,
    callback: Callable[[Array], object] | None = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, int]:
    """Solve a Hermitian definite system, in place of `scipy.sparse.linalg.cg`.

    If `A` shows its entries and `M` is not given, a slow solve gets a preconditioner that is built from them: the
    diagonal, multigrid, or factors. On a singular system, the null component of `x0` stays as it is.

    Parameters
    ----------
    A : ndarray, sparse array or LinearOperator, shape (n, n)
        The matrix.
    b : array_like, shape (n,) or (n, 1)
        The right-hand side.
    x0 : array_like or "Mb", optional
        The first guess; zero by default, and ``M @ b`` for ``"Mb"``.
    rtol, atol : float, optional
        Success means ``norm(b - A @ x) <= max(rtol * norm(b), atol)``, on the true residual.
    maxiter : int, optional
        The most steps; ``10 * n`` by default. A limit of under 500 products, and under ``2 * n``, is taken to cut
        the work short on purpose, and gets the iterates of the plain method.
    M : ndarray, sparse array or LinearOperator, optional
        A preconditioner: an approximate inverse of `A`.
    callback : callable, optional
        Given each iterate, which is then that of the plain method.
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (n,)
        The solution, or the iterate reached.
    info : int
        0 if the true residual meets the tolerance, and otherwise `maxiter` or its default.

    See Also
    --------
    sminres, sspsolve

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import scg
    >>> A = sp.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    >>> x, info = scg(A, np.ones(20_000))
    >>> info, bool(np.linalg.norm(1 - A @ x) <= 1e-5 * 20_000**0.5)
    (0, True)
    """
    request = Request(A, b, x0, rtol, atol, maxiter=maxiter, M=M, callback=callback, routine=Routine.CG)
    return _solve(request, Options(monitor=monitor, workers=workers, comm=comm))


@with_shared_options
def sminres(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    shift: float = 0.0,
    maxiter: int | None = None,
    M: Matrix | None = None,
    callback: Callable[[Array], object] | None = None,
    show: bool = False,
    check: bool = False,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, int]:
    """Solve a Hermitian system that may be indefinite, in place of `scipy.sparse.linalg.minres`.

    Success means ``norm(b - (A - shift * I) @ x) <= rtol * norm(b)``. SciPy compares with ``norm(A) * norm(x)``, and
    so may stop much sooner. A system without a solution ends near a least-squares one, with ``info > 0``.

    Parameters
    ----------
    A, b, x0, rtol, M, callback
        As in `scg`. `M` must be positive definite.
    shift : float, optional
        The system has the matrix ``A - shift * I``.
    maxiter : int, optional
        As in `scg`, but ``5 * n`` by default.
    show : bool, optional
        Print the relative residual of each step.
    check : bool, optional
        Test `A` and `M` for symmetry first, and raise ValueError if one lacks it.
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (n,)
        The solution, or the iterate reached.
    info : int
        0 if the true residual meets the tolerance, and otherwise `maxiter` or its default.

    See Also
    --------
    scg

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import sminres
    >>> A = sp.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    >>> x, info = sminres(A, np.ones(20_000))
    >>> info, bool(np.linalg.norm(1 - A @ x) <= 1e-5 * 20_000**0.5)
    (0, True)
    """
    request = Request(A, b, x0, rtol, maxiter=maxiter, M=M, callback=callback, routine=Routine.MINRES)
    request = request._replace(extras={"shift": shift, "check": check})
    monitor = [*as_monitors(monitor), _print_record] if show else monitor
    return _solve(request, Options(monitor=monitor, workers=workers, comm=comm))


@with_shared_options
def sbicgstab(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Matrix | None = None,
    callback: Callable[[Array], object] | None = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, int]:
    """Solve a general system, in place of `scipy.sparse.linalg.bicgstab`.

    If `A` shows its entries and `M` is not given, it is solved as by `sgmres`. Otherwise, and with a `callback` or a
    tight `maxiter`, SciPy's routine runs, and is restarted if the true residual belies its success.

    Parameters
    ----------
    A, b, x0, rtol, atol, maxiter, M, callback
        As in `scg`.
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (n,)
        The solution, or the iterate reached.
    info : int
        0 if the true residual meets the tolerance, and otherwise `maxiter` or its default. It is negative if SciPy's
        routine has broken down.

    See Also
    --------
    sgmres

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import sbicgstab
    >>> A = sp.diags_array([-1.2, 2.1, -0.8], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    >>> x, info = sbicgstab(A, np.ones(20_000))
    >>> info, bool(np.linalg.norm(1 - A @ x) <= 1e-5 * 20_000**0.5)
    (0, True)
    """
    request = Request(A, b, x0, rtol, atol, maxiter=maxiter, M=M, callback=callback, routine=Routine.BICGSTAB)
    return _solve(request, Options(monitor=monitor, workers=workers, comm=comm))


@with_shared_options
def slgmres(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int = 1000,
    M: Matrix | None = None,
    callback: Callable[[Array], object] | None = None,
    inner_m: int = 30,
    outer_k: int = 3,
    outer_v: list[Any] | None = None,
    store_outer_Av: bool = True,
    prepend_outer_v: bool = False,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, int]:
    """Solve a general system, in place of `scipy.sparse.linalg.lgmres`.

    If `A` shows its entries and `M` is not given, it is solved as by `sgmres`. Otherwise, and with a `callback`,
    `outer_v` or a tight `maxiter`, SciPy's routine runs.

    Parameters
    ----------
    A, b, x0, rtol, atol, M, callback
        As in `scg`.
    maxiter : int, optional
        The most cycles. It is tight if they make under 500 products, and under ``2 * n``.
    inner_m, outer_k, outer_v, store_outer_Av, prepend_outer_v : optional
        As in `scipy.sparse.linalg.lgmres`.
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (n,)
        The solution, or the iterate reached.
    info : int
        0 if the true residual meets the tolerance, and otherwise `maxiter` or its default.

    See Also
    --------
    sgmres, RecycledSpace

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import slgmres
    >>> A = sp.diags_array([-1.2, 2.1, -0.8], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    >>> x, info = slgmres(A, np.ones(20_000))
    >>> info, bool(np.linalg.norm(1 - A @ x) <= 1e-5 * 20_000**0.5)
    (0, True)
    """
    extras = {"inner_m": inner_m, "outer_k": outer_k, "outer_v": outer_v}
    extras |= {"store_outer_Av": store_outer_Av, "prepend_outer_v": prepend_outer_v}
    request = Request(A, b, x0, rtol, atol, None, maxiter, M, callback, routine=Routine.LGMRES, extras=extras)
    return _solve(request, Options(monitor=monitor, workers=workers, comm=comm))


@with_shared_options
def sgcrotmk(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int = 1000,
    M: Matrix | None = None,
    callback: Callable[[Array], object] | None = None,
    m: int = 20,
    k: int | None = None,
    CU: list[Any] | None = None,
    discard_C: bool = False,
    truncate: str = "oldest",
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, int]:
    """Solve a general system, in place of `scipy.sparse.linalg.gcrotmk`.

    If `A` shows its entries and `M` is not given, it is solved as by `sgmres`. Otherwise, and with a `callback`, `CU`
    or a tight `maxiter`, SciPy's routine runs.

    Parameters
    ----------
    A, b, x0, rtol, atol, M, callback
        As in `scg`.
    maxiter : int, optional
        The most cycles. It is tight if they make under 500 products, and under ``2 * n``.
    m, k, CU, discard_C, truncate : optional
        As in `scipy.sparse.linalg.gcrotmk`.
    {monitor}
    {parallel}

    Returns
    -------
    x : ndarray, shape (n,)
        The solution, or the iterate reached.
    info : int
        0 if the true residual meets the tolerance, and otherwise `maxiter` or its default.

    See Also
    --------
    sgmres, RecycledSpace

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy_sketch import sgcrotmk
    >>> A = sp.diags_array([-1.2, 2.1, -0.8], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    >>> x, info = sgcrotmk(A, np.ones(20_000))
    >>> info, bool(np.linalg.norm(1 - A @ x) <= 1e-5 * 20_000**0.5)
    (0, True)
    """
    extras = {"m": m, "k": k, "CU": CU, "discard_C": discard_C, "truncate": truncate}
    request = Request(A, b, x0, rtol, atol, None, maxiter, M, callback, routine=Routine.GCROTMK, extras=extras)
    return _solve(request, Options(monitor=monitor, workers=workers, comm=comm))


def _solve(request: Request, options: Options) -> tuple[Array, int]:
    with Session(options) as session:
        try:
            checked = request._replace(callback_type="x").validated(session.ranks.distributed)
        except NonFiniteError:
            if request.routine not in RESTARTED or session.ranks.distributed:
                raise
            # These two promise to report NaN in a matrix by their info, and notice it in their first cycle.
            arguments = {name: getattr(request, name) for name in ("x0", "rtol", "atol", "maxiter", "M", "callback")}
            return RESTARTED[request.routine](request.A, request.b, **arguments, **request.extras)
        return solve(session, checked)


def _print_record(record: Record) -> None:
    print(f"minres: step {record.iteration:6}, residual {record.residual:.3e}, {record.status.name.lower()}")
