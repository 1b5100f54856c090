"""What a caller asks of a linear solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import validation as check
from ..aliases import Array, DType, Matrix
from ..errors import warn
from .recycling import RecycledSpace


class Request(NamedTuple):
    """The arguments of `sgmres`, or with ``galerkin`` those of `sfom`."""

    A: Matrix
    b: Any
    x0: Any = None
    rtol: float = 0.0
    atol: float = 0.0
    restart: int | None = None
    maxiter: int | None = None
    M: Matrix | None = None
    callback: Callable[..., object] | None = None
    callback_type: str | None = None
    side: str = "left"
    basis_dtype: Any = None
    accelerate: str | None = "auto"
    recycle: RecycledSpace | None = None
    galerkin: bool = False
    #: A relative residual that will do once a cycle gains little, for a solve to the limit of precision.
    acceptable: float = 0.0

    def validated(self, distributed: bool) -> "Request":
        """Return the request with every argument in its working form, or raise an error that names one."""
        A = check.as_square(self.A, "A", distributed=distributed)
        psolve = getattr(self.A, "psolve", None)
        M = LinearOperator(A.shape, psolve, dtype=A.dtype) if self.M is None and psolve is not None else self.M
        b = _right_sides(self.b, A.shape[0])
        named = self.x0 is None or isinstance(self.x0, str)
        side = check.as_choice(self.side, "side", ["left", "right", "flexible"])
        accelerate = check.as_choice(self.accelerate, "accelerate", ["auto", None, "polynomial", "deflation"])
        if accelerate == "polynomial" and side == "flexible" and M is not None:
            raise ValueError("accelerate='polynomial' needs a fixed preconditioner, so side cannot be 'flexible'.")
        return self._replace(
            A=A,
            b=b,
            M=None if M is None else check.as_square(M, "M", len(b), distributed),
            x0=check.as_choice(self.x0, "x0", [None, "Mb"]) if named else _first_guesses(self.x0, b),
            rtol=check.as_tolerance(self.rtol, "rtol"),
            atol=check.as_tolerance(self.atol, "atol"),
            restart=check.optional_count(self.restart, "restart"),
            maxiter=check.optional_count(self.maxiter, "maxiter"),
            callback_type=_callback_type(self.callback, self.callback_type),
            basis_dtype=_precision(self.basis_dtype),
            recycle=None if self.recycle is None else _recycled_space(self.recycle, len(b)),
        )

    @property
    def dtype(self) -> DType:
        """The type of this rank's solution."""
        is_complex = np.iscomplexobj(self.x0) or (self.M is not None and self.M.dtype.kind == "c")
        return check.complex_if(is_complex, check.working_dtype(self.A.dtype, self.b.dtype))

    @property
    def settings(self) -> tuple[object, ...]:
        """What all ranks must share."""
        guess = "given" if isinstance(self.x0, np.ndarray) else self.x0
        limits = self.rtol, self.atol, self.restart, self.maxiter
        method = self.side, self.basis_dtype, self.accelerate, self.recycle and self.recycle._summary()
        return *limits, *method, guess, self.M is None, self.b.shape[1:]


def _right_sides(b: ArrayLike, n: int) -> Array:
    """Return a vector, or a matrix with any other number of columns than one."""
    array = check.as_array(b, "b")
    if array.ndim not in (1, 2) or len(array) != n:
        raise ValueError(f"b must have shape ({n},) or ({n}, p) to match A, not {array.shape}.")
    return array.reshape(n) if array.shape == (n, 1) else array


def _first_guesses(x0: ArrayLike, b: Array) -> Array:
    if b.ndim == 1:
        return check.as_vector(x0, "x0", len(b))
    guesses = check.as_array(x0, "x0")
    if guesses.shape != b.shape:
        raise ValueError(f"x0 must have shape {b.shape} to match b, not {guesses.shape}.")
    return guesses


def _recycled_space(recycle: object, n: int) -> RecycledSpace:
    if not isinstance(recycle, RecycledSpace):
        raise TypeError(f"recycle must be an instance of RecycledSpace, not {recycle!r}.")
    recycle._check_order(n)
    return recycle


def _callback_type(callback: object, callback_type: str | None) -> str | None:
    check.as_choice(callback_type, "callback_type", [None, "x", "pr_norm", "legacy"])
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}.")
    if callback_type is None:
        text = "The solver was called without specifying `callback_type`, so 'legacy' is used and maxiter counts"
        warn(DeprecationWarning(f"{text} inner steps. Pass callback_type='pr_norm' or 'x'."))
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
