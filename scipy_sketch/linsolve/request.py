"""What a caller asks of a linear solver."""

import enum
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import validation as check
from ..aliases import Array, DType, Matrix
from ..errors import warn
from ..operators.entries import affine
from ..parallel.distributed import DistributedMatrix
from .recycling import RecycledSpace

SCIPY_RESTART = 20


class Routine(enum.StrEnum):
    """The method that a caller has named, or that runs on a rung of the ladder."""

    GMRES = "GMRES"
    CG = "CG"
    MINRES = "MINRES"
    BICGSTAB = "BiCGStab"
    LGMRES = "LGMRES"
    GCROTMK = "GCROT(m, k)"
    DIRECT = "refinement"


SCIPYS_ROUTINES = frozenset({Routine.BICGSTAB, Routine.LGMRES, Routine.GCROTMK})


class Request(NamedTuple):
    """The arguments of `sgmres` and its kin, or with ``galerkin`` those of `sfom`."""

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
    routine: Routine = Routine.GMRES
    #: The arguments that only SciPy's routine of that name has.
    extras: Mapping[str, Any] = MappingProxyType({})

    def validated(self, distributed: bool) -> "Request":
        """Return the request with every argument in its working form, or raise an error that names one."""
        A = check.as_square(self.A, "A", distributed=distributed)
        psolve = getattr(self.A, "psolve", None)
        M = LinearOperator(A.shape, psolve, dtype=A.dtype) if self.M is None and psolve is not None else self.M
        n = A.shape[0]
        b = _right_sides(self.b, n) if self.routine is Routine.GMRES else check.as_vector(self.b, "b", n)
        named = self.x0 is None or isinstance(self.x0, str)
        side = check.as_choice(self.side, "side", ["left", "right", "flexible"])
        accelerations = ["auto", None, "polynomial", "deflation", "preconditioner"]
        accelerate = check.as_choice(self.accelerate, "accelerate", accelerations)
        if accelerate == "preconditioner":
            _require_entries(A, M)
        if accelerate == "polynomial" and side == "flexible" and M is not None:
            raise ValueError("accelerate='polynomial' needs a fixed preconditioner, so side cannot be 'flexible'.")
        self._check_extras(distributed)
        return self._replace(
            A=_shifted(A, self.extras["shift"]) if self.routine is Routine.MINRES else A,
            b=b,
            M=None if M is None else check.as_square(M, "M", len(b), distributed),
            x0=check.as_choice(self.x0, "x0", [None, "Mb"]) if named else _first_guesses(self.x0, b),
            rtol=check.as_tolerance(self.rtol, "rtol"),
            atol=check.as_tolerance(self.atol, "atol"),
            restart=check.optional_count(self.restart, "restart"),
            maxiter=check.optional_count(self.maxiter, "maxiter"),
            callback_type=_callback_type(self.callback, self.callback_type),
            basis_dtype=_precision(self.basis_dtype),
            recycle=None if self.recycle is None else as_recycled_space(self.recycle, n),
        )

    def _check_extras(self, distributed: bool) -> None:
        for name in {"inner_m", "m"} & set(self.extras):
            check.as_count(self.extras[name], name)
        check.as_choice(self.extras.get("truncate", "oldest"), "truncate", ["oldest", "smallest"])
        if distributed and self.routine in SCIPYS_ROUTINES and (self.callback is not None or self.keeps_vectors):
            raise ValueError(f"The iterates of {self.routine} are SciPy's, which cannot run with comm. Use sgmres.")

    @property
    def keeps_vectors(self) -> bool:
        """Whether the caller holds a list for SciPy's routine to read and to fill."""
        return any(self.extras.get(name) is not None for name in ("outer_v", "CU"))

    @property
    def dtype(self) -> DType:
        """The type of this rank's solution."""
        is_complex = np.iscomplexobj(self.x0) or (self.M is not None and self.M.dtype.kind == "c")
        return check.complex_if(is_complex, check.working_dtype(self.A.dtype, self.b.dtype))

    def iterations(self, n: int) -> int:
        """Return ``maxiter``, or its default for a system of some order."""
        return self.maxiter or (5 if self.routine is Routine.MINRES else 10) * n

    @property
    def products_per_iteration(self) -> int:
        """Those of SciPy's routine, for each unit of ``maxiter``."""
        if self.routine is Routine.GMRES:
            return 1 if self.callback_type == "legacy" else (self.restart or SCIPY_RESTART) + 1
        return int(self.extras.get("inner_m") or self.extras.get("m") or 1 + (self.routine is Routine.BICGSTAB))

    @property
    def settings(self) -> tuple[object, ...]:
        """What all ranks must share."""
        guess = "given" if isinstance(self.x0, np.ndarray) else self.x0
        limits = self.rtol, self.atol, self.restart, self.maxiter
        method = self.side, self.basis_dtype, self.accelerate, self.recycle and self.recycle._summary()
        return (
            self.routine,
            [self.extras.get(name) for name in ("shift", "check", "inner_m", "m")],
            *limits,
            *method,
            guess,
            self.M is None,
            self.b.shape[1:],
        )


def _right_sides(b: ArrayLike, n: int) -> Array:
    """Return a vector, or a matrix with any other number of columns than one."""
    array = check.as_array(b, "b")
    if array.ndim not in (1, 2) or len(array) != n:
        raise ValueError(f"b must have shape ({n},) or ({n}, p) to match A, not {array.shape}.")
    return array.reshape(n) if array.shape == (n, 1) else array


def _shifted(A: Matrix, shift: Any) -> Matrix:
    value = check.as_array(shift, "shift")
    if value.size != 1 or value.imag:
        raise ValueError(f"shift must be a real number, not {shift!r}.")
    shift = float(value.real.item())
    if not shift:
        return A
    if check.is_explicit(A):
        return affine(A, 1, shift)
    return LinearOperator(A.shape, lambda vector: A.matvec(vector) - shift * vector, dtype=A.dtype)


def _require_entries(A: Matrix, M: Matrix | None) -> None:
    if M is not None:
        raise ValueError("accelerate='preconditioner' builds one, so M must be None.")
    if not (check.is_explicit(A) or isinstance(A, DistributedMatrix)):
        raise ValueError("accelerate='preconditioner' needs the entries of A, which a LinearOperator does not show.")


def _first_guesses(x0: ArrayLike, b: Array) -> Array:
    if b.ndim == 1:
        return check.as_vector(x0, "x0", len(b))
    guesses = check.as_array(x0, "x0")
    if guesses.shape != b.shape:
        raise ValueError(f"x0 must have shape {b.shape} to match b, not {guesses.shape}.")
    return guesses


def as_recycled_space(recycle: object, n: int) -> RecycledSpace:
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
