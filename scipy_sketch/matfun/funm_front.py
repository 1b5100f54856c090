"""The public general matrix function."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Comm, Matrix, Seed, SketchChoice, Vector
from ..errors import ConvergenceWarning, warn
from ..monitoring import Monitors, Status
from ..options import Options, with_shared_options
from ..orthogonalization.registry import Orth
from ..session import Session
from ..validation import as_array, as_choice, as_count, as_square, as_tolerance, as_vector, complex_if, working_dtype
from .functions import NAMED, DenseFunction
from .funm_driver import apply_function
from .quadrature import INTEGRALS
from .request import FunmRequest


@with_shared_options
def sfunm_multiply_krylov(
    f: DenseFunction | str,
    A: Matrix,
    b: ArrayLike,
    *,
    assume_a: str = "general",
    t: complex = 1.0,
    atol: float = 0.0,
    rtol: float = 1e-6,
    restart_every_m: int | None = None,
    max_restarts: int = 20,
    method: str = "fom",
    two_pass: bool = False,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> Vector:
    """Compute ``f(t A) b``, in place of ``scipy.sparse.linalg.funm_multiply_krylov``.

    Parameters
    ----------
    f : callable or {"exp", "sqrt", "invsqrt", "log", "sign", "phi1"}
        A function of a small dense matrix, such as `scipy.linalg.cosm`, or a name. ``"phi1"`` is
        ``(exp(z) - 1) / z``. With a name, the cost of a cycle does not grow with the number of cycles.
    A : ndarray, sparse array or LinearOperator, shape (n, n)
        The matrix. An array is balanced if its unknowns are in very different units.
    b : array_like, shape (n,)
        The vector.
    assume_a : {"general", "gen", "hermitian", "her"}, optional
        Accepted for compatibility. ``orth="auto"`` notices a Hermitian matrix by itself.
    t : scalar, optional
        A real or complex factor of `A`.
    atol, rtol : float, optional
        The iteration aims at an error of ``max(atol, rtol * min(norm(b), norm(y)))``.
    restart_every_m : int, optional
        The steps in a cycle. The default is up to 300, as far as they fit in 1 GiB, and then the
        steps in all are limited to ``50 * max_restarts``.
    max_restarts : int, optional
        The most cycles to run.
    method : {"fom", "arnoldi", "gmres"}, optional
        ``"fom"`` is sketched FOM in closed form. ``"arnoldi"`` corrects that by least squares to the
        standard Arnoldi approximation. ``"gmres"`` integrates sketched GMRES solutions of shifted
        systems by adaptive quadrature, and needs a named `f`.
    two_pass : bool, optional
        Hold only the last few vectors of a truncated basis, and make the others again to form the
        result. That doubles the products with `A`. It rules out ``method="arnoldi"``.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    y : ndarray, shape (n,)
        The approximation of ``f(t A) b``.

    Warns
    -----
    ConvergenceWarning
        If the error estimate ends above ``max(atol, rtol * norm(y))``, or the result overflows. The
        estimate includes rounding errors, which costs one more evaluation of `f`.

    See Also
    --------
    sexpm_multiply

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import sfunm_multiply_krylov
    >>> sfunm_multiply_krylov("sqrt", np.diag([1.0, 4.0, 9.0]), np.ones(3))
    array([1., 2., 3.])
    """
    with Session(Options(orth, sketch, sketch_size, rng, monitor, workers, comm)) as session:
        if assume_a not in ("general", "gen", "hermitian", "her"):
            raise ValueError(
                f"assume_a={assume_a!r} is not a recognized matrix structure; use 'general' or 'hermitian'."
            )
        if np.ndim(b) != 1:
            raise ValueError(f"argument 'b' must be a 1D array. Its shape is {np.shape(b)}.")
        length = None if restart_every_m is None else as_count(restart_every_m, "restart_every_m")
        cycles = as_count(max_restarts, "max_restarts")
        rtol, atol = as_tolerance(rtol, "rtol"), as_tolerance(atol, "atol")
        _check_method(f, method, two_pass)
        A = as_square(A, "A", distributed=comm is not None)
        t = _as_factor(t)
        vector = as_vector(b, "b", A.shape[0])
        settings = (f if isinstance(f, str) else None, t, rtol, atol, length, cycles, method, bool(two_pass))
        root = INTEGRALS[str(f)][1] if method == "gmres" else None
        dtype = complex_if(root is not None and isinstance(t, complex), working_dtype(A.dtype, vector.dtype))
        session.start(A, dtype, settings, two_pass)
        request = FunmRequest(f, A, vector.astype(session.dtype), t, rtol, atol, length, cycles, method, bool(two_pass))
        y, estimate, status = apply_function(session, request)
    if status not in (Status.CONVERGED, Status.STOPPED) and not session.stopped:
        advice = "Raise max_restarts or restart_every_m."
        if status is Status.STAGNATED:
            advice = "Rounding errors allow no more."
        if not np.isfinite(y).all():
            advice = f"f overflows {y.dtype} or is singular on t * A, or A is an operator in very uneven units."
        message = f"f(A) b missed its tolerance: the error estimate is {estimate:.1e}. {advice}"
        warn(ConvergenceWarning(message, estimate))
    return y.astype(complex_if(y.dtype.kind == "c" or isinstance(t, complex), session.dtype), copy=False)


def _check_method(f: Any, method: Any, two_pass: bool) -> None:
    if not callable(f):
        as_choice(f, "f", NAMED)
    as_choice(method, "method", ["fom", "arnoldi", "gmres"])
    if method == "gmres" and callable(f):
        raise ValueError(
            f"method='gmres' needs an integral representation, so f must be one of {', '.join(map(repr, INTEGRALS))}."
        )
    if method == "arnoldi" and two_pass:
        raise ValueError("method='arnoldi' needs the whole basis, which two_pass=True does not hold.")


def _as_factor(t: Any) -> complex:
    value = as_array(t, "t")
    if value.size != 1:
        raise ValueError(f"t must be a scalar, not of shape {value.shape}.")
    return complex(value.item()) if value.dtype.kind == "c" else float(value.item())
