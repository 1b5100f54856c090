"""The arguments of `slobpcg`, checked."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ... import validation as check
from ...aliases import Array, DType, Matrix
from ...errors import warn
from ...validation import complex_if, working_dtype

_DEFAULT_ITERATIONS = 20


class Request(NamedTuple):
    """A call of `slobpcg`. `checked` brings the fields into standard form."""

    A: Matrix
    X: Array
    B: Matrix
    M: Matrix
    Y: Any
    tol: Any
    maxiter: Any
    largest: bool
    verbose: bool

    @property
    def k(self) -> int:
        return self.X.shape[1]

    @property
    def constraints(self) -> int:
        return 0 if self.Y is None else self.Y.shape[1]

    @property
    def dtype(self) -> DType:
        promoted = working_dtype(*(each.dtype for each in (self.A, self.X, self.B, self.M) if each is not None))
        return complex_if(np.iscomplexobj(self.Y), promoted)

    def settings(self) -> tuple[object, ...]:
        """Return what all ranks must agree on."""
        return self.k, self.constraints, self.B is None, self.M is None, self.tol, self.maxiter, self.largest

    def tolerance(self, n: int) -> float:
        return self.tol or n * math.sqrt(np.finfo(self.X.dtype).eps)


def checked(given: Request, distributed: bool) -> Request:
    """Raise and warn as SciPy does for bad arguments, and return the request in standard form."""
    if given.X is None:
        raise ValueError("The mandatory initial matrix X cannot be None.")
    X = check.as_array(given.X, "X")
    if X.ndim != 2 or not X.shape[1]:
        raise ValueError(f"expected rank-2 array for argument X, with a column for each pair, not shape {X.shape}.")
    if X.dtype.kind not in "fc":
        warn(UserWarning(f"Data type for argument X is {X.dtype}, so it is converted to float32."))
        X = X.astype(np.float32)
    Y = None if given.Y is None else check.as_array(given.Y, "Y")
    if Y is not None and Y.ndim != 2:
        warn(UserWarning(f"Expected rank-2 array for argument Y, not shape {Y.shape}. No constraints are used."))
        Y = None
    if Y is not None and len(Y) != len(X):
        raise ValueError(f"Y must have the {len(X)} rows of X, but its shape is {Y.shape}.")
    is_default = given.tol is None or (isinstance(given.tol, numbers.Real) and given.tol < 0)
    return given._replace(
        A=_as_operator(given.A, "A", X, distributed),
        X=X,
        B=None if given.B is None else _as_operator(given.B, "B", X, distributed),
        M=None if given.M is None else _as_operator(given.M, "M", X, distributed),
        Y=Y if Y is not None and Y.shape[1] else None,
        tol=0.0 if is_default else check.as_tolerance(given.tol, "tol"),
        maxiter=_DEFAULT_ITERATIONS if given.maxiter is None else check.as_count(given.maxiter, "maxiter", 0),
    )


def _as_operator(given: Any, name: str, X: Array, distributed: bool) -> Matrix:
    """Return an explicit matrix or a LinearOperator, for whatever can be called with a block or multiply one."""
    n = len(X)
    if isinstance(given, list | tuple):
        given = check.as_array(given, name)
    if check.is_explicit(given) or hasattr(given, "matvec") or not (callable(given) or hasattr(given, "__matmul__")):
        matrix = check.as_square(given, name, None, distributed)
        if matrix.shape[0] != n:
            raise ValueError(f"{name} must have shape ({n}, {n}) to match X, not {matrix.shape}.")
        return matrix
    function = given if callable(given) else given.__matmul__
    # A function that communicates cannot be tried before the ranks have met.
    dtype = X.dtype if distributed else np.asarray(function(X[:, :1].copy())).dtype
    return LinearOperator((n, n), lambda column: function(column.reshape(n, 1)), matmat=function, dtype=dtype)
