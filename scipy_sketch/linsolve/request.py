"""What a caller asks of a linear solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import validation as check
from ..aliases import DType, Matrix
from ..errors import warn


class Request(NamedTuple):
    """The arguments of `sgmres`, or with ``galerkin`` those of `sfom`."""

    A: Matrix
    b: Any
    x0: Any
    rtol: float
    atol: float
    restart: int | None
    maxiter: int | None
    M: Matrix | None
    callback: Callable[..., object] | None
    callback_type: str | None
    side: str
    basis_dtype: Any
    galerkin: bool = False

    def checked(self, distributed: bool) -> "Request":
        """Return the request with every argument in its working form, or raise an error that names one."""
        A, psolve = check.as_square(self.A, "A", distributed=distributed), getattr(self.A, "psolve", None)
        M = LinearOperator(A.shape, psolve, dtype=A.dtype) if self.M is None and psolve is not None else self.M
        n, named = A.shape[0], self.x0 is None or isinstance(self.x0, str)
        return self._replace(
            A=A,
            b=check.as_vector(self.b, "b", n),
            M=None if M is None else check.as_square(M, "M", n, distributed),
            x0=check.as_choice(self.x0, "x0", [None, "Mb"]) if named else check.as_vector(self.x0, "x0", n),
            rtol=check.as_tolerance(self.rtol, "rtol"),
            atol=check.as_tolerance(self.atol, "atol"),
            restart=check.optional_count(self.restart, "restart"),
            maxiter=check.optional_count(self.maxiter, "maxiter"),
            side=check.as_choice(self.side, "side", ["left", "right", "flexible"]),
            callback_type=_callback_type(self.callback, self.callback_type),
            basis_dtype=_precision(self.basis_dtype),
        )

    @property
    def dtype(self) -> DType:
        """The type of this rank's solution."""
        is_complex = any(hasattr(extra, "dtype") and extra.dtype.kind == "c" for extra in (self.x0, self.M))
        return check.complex_if(is_complex, check.working_dtype(self.A.dtype, self.b.dtype))

    @property
    def settings(self) -> tuple[object, ...]:
        """What all ranks must share."""
        guess = "given" if isinstance(self.x0, np.ndarray) else self.x0
        return self.rtol, self.atol, self.restart, self.maxiter, self.side, guess, self.M is None, self.basis_dtype


def _callback_type(callback: object, callback_type: str | None) -> str | None:
    check.as_choice(callback_type, "callback_type", [None, "x", "pr_norm", "legacy"])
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


def _precision(basis_dtype: Any) -> DType | None:
    if basis_dtype is None:
        return None
    try:
        if np.dtype(basis_dtype).char in "fdFD":
            return np.finfo(np.dtype(basis_dtype)).dtype
    except TypeError:
        pass
    raise ValueError(f"basis_dtype must be float32, float64, complex64 or complex128, not {basis_dtype!r}.")
