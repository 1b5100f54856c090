"""From SciPy's arguments to a restarted solve."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ..errors import warn
from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..operators.products import Operator, bind
from ..orthogonalization.basis import Purpose
from ..plan import affordable_vectors
from ..session import Session
from ..validation import (
    as_choice,
    as_square,
    as_tolerance,
    as_vector,
    complex_if,
    optional_count,
    working_dtype,
)
from .restarted import Limits, RestartedSolver
from .system import FlexibleSystem, Iterate, LeftSystem, RightSystem, System

_SCIPY_RESTART = 20
_LONG_RESTART = 200


def solve(
    session: Session,
    galerkin: bool,
    A: Any,
    b: Any,
    x0: Any,
    rtol: Any,
    atol: Any,
    restart: Any,
    maxiter: Any,
    M: Any,
    callback: Any,
    callback_type: Any,
    side: Any,
    basis_dtype: Any,
) -> tuple[NDArray[Any], int]:
    """Check the arguments of `sgmres` or `sfom`, and solve."""
    psolve, distributed = getattr(A, "psolve", None), session.ranks.distributed
    A = as_square(A, "A", distributed=distributed)
    n = A.shape[0]
    b = as_vector(b, "b", n)
    if M is None and psolve is not None:
        M = LinearOperator(A.shape, psolve, dtype=A.dtype)
    M = None if M is None else as_square(M, "M", n, distributed)
    guess = as_choice(x0, "x0", ["Mb"]) if isinstance(x0, str) else None if x0 is None else "given"
    x0 = as_vector(x0, "x0", n) if guess == "given" else None
    rtol, atol = as_tolerance(rtol, "rtol"), as_tolerance(atol, "atol")
    restart, maxiter = optional_count(restart, "restart"), optional_count(maxiter, "maxiter")
    side = as_choice(side, "side", ["left", "right", "flexible"])
    callback_type = _checked_callback_type(callback, callback_type)
    basis_dtype = _checked_basis_dtype(basis_dtype)
    is_complex = any(extra is not None and extra.dtype.kind == "c" for extra in (x0, M))
    settings = (rtol, atol, restart, maxiter, side, guess, M is None, basis_dtype)
    space = session.start(A, complex_if(is_complex, working_dtype(A.dtype, b.dtype)), settings)

    dtype = session.dtype
    basis_dtype = complex_if(dtype.kind == "c", dtype if basis_dtype is None else basis_dtype)
    callback_types = space.ranks.gather(callback_type)
    b = np.ascontiguousarray(b, dtype)
    b_norm = space.norm(b)
    if not b_norm:
        session.report(0, 0, 0.0, Status.CONVERGED)
        return np.zeros(n, dtype), 0
    if restart is None:
        restart = _SCIPY_RESTART if maxiter is not None else _long_cycle(session, basis_dtype, side)
    restart = min(restart, space.dimension)
    count = maxiter or 10 * space.dimension
    steps = count if "legacy" in callback_types else math.inf
    limits = Limits(max(rtol * b_norm, atol), count, steps, stop_at_stagnation=maxiter is None)

    preconditioner = None if M is None else bind(M, space, dtype, "M")
    system = _system(bind(A, space, dtype, "A"), b, preconditioner, side, restart, basis_dtype)
    arnoldi = Arnoldi(system.operator, session.basis(restart + 1, Purpose.RESIDUAL, dtype=basis_dtype))
    if guess is None:
        result = Iterate(np.zeros(n, dtype), b, b_norm)
    elif guess == "Mb":
        result = system.iterate(b.copy() if preconditioner is None else preconditioner(b))
    else:
        result = system.iterate(np.array(x0, dtype))
    status = Status.CONVERGED
    if not result.norm <= limits.tolerance:
        hooks = _hooks(callback, callback_type)
        result, status = RestartedSolver(session, system, arnoldi, limits, galerkin, b_norm, *hooks).solve(result)
    session.report(arnoldi.iterations, system.A.count, result.norm / b_norm, status)
    return result.x, 0 if status is Status.CONVERGED else count


def _long_cycle(session: Session, dtype: np.dtype[Any], side: str) -> int:
    affordable = affordable_vectors(session.space, dtype) // (2 if side == "flexible" else 1)
    length = max(min(_LONG_RESTART, affordable, session.space.dimension // 20), _SCIPY_RESTART)
    return session.sketches.longest_basis(length, _SCIPY_RESTART)


def _system(A: Operator, b: NDArray[Any], M: Operator | None, side: str, restart: int, dtype: np.dtype[Any]) -> System:
    if M is None:
        return System(A, b)
    if side == "flexible":
        return FlexibleSystem(A, b, M, restart, dtype)
    return (LeftSystem if side == "left" else RightSystem)(A, b, M)


def _checked_callback_type(callback: Any, callback_type: Any) -> str | None:
    as_choice(callback_type, "callback_type", [None, "x", "pr_norm", "legacy"])
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}.")
    if callback_type is None:
        message = (
            "The solver was called without specifying `callback_type`, so 'legacy' is used and maxiter "
            "counts inner steps. Pass callback_type='pr_norm' or 'x'."
        )
        warn(DeprecationWarning(message))
    return callback_type or "legacy"


def _checked_basis_dtype(basis_dtype: Any) -> np.dtype[Any] | None:
    if basis_dtype is None:
        return None
    try:
        if np.dtype(basis_dtype).char in "fdFD":
            return np.finfo(np.dtype(basis_dtype)).dtype
    except TypeError:
        pass
    raise ValueError(f"basis_dtype must be float32, float64, complex64 or complex128, not {basis_dtype!r}.")


def _hooks(callback: Any, callback_type: str | None) -> tuple[Callable[..., Any] | None, Callable[..., Any] | None]:
    """Return what to call after each step, and after each cycle."""
    if callback_type is None:
        return None, None
    if callback_type == "x":
        return None, callback
    return lambda residual: callback(np.float64(residual)), None
