"""The checked arguments of a truncated SVD. The errors have the types and key words of SciPy's."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Matrix
from ..krylov.starts import Certify, as_certify
from ..parallel.distributed import DistributedMatrix
from ..validation import as_choice, as_matrix, require_finite

_SOLVERS = ("arpack", "lobpcg", "propack")
_K_RULE = "`k` must be an integer satisfying `0 < k < min(A.shape)`"
_NCV_RULE = "`ncv` must be an integer satisfying `k < ncv < min(A.shape)`"


class Request(NamedTuple):
    """One call of `ssvds`. `checked` brings the fields into standard form."""

    #: This rank's rows of the caller's matrix, or its transpose if ``flipped``; never wide.
    A: Matrix
    k: int
    ncv: int | None
    tol: float
    which: str
    v0: Any
    maxiter: int | None
    vectors: bool | str
    solver: str
    accelerate: str | None
    certify: bool
    flipped: bool = False

    @property
    def tolerance(self) -> float:
        """The residual that is allowed, relative to a value."""
        return min(self.tol, 1) ** 2

    @property
    def smallest(self) -> bool:
        return self.which == "SM"

    @property
    def keeps_to_start(self) -> bool:
        """Whether all vectors are to come from v0, so that no method may ignore it or add to it."""
        return self.v0 is not None and not self.certify

    @property
    def columns(self) -> int:
        return int(self.A.global_shape[1] if isinstance(self.A, DistributedMatrix) else self.A.shape[1])

    @property
    def starts_on_long_side(self) -> bool:
        """Whether v0 has an entry for each of this rank's rows."""
        return self.solver == "propack" and not self.flipped

    def settings(self) -> tuple[object, ...]:
        """Return what all ranks must agree on."""
        return self._replace(A=self.columns, v0=self.v0 is None)


def checked(given: Request, distributed: bool) -> Request:
    """Check the arguments in SciPy's order, and return the request in standard form."""
    A, k, ncv, tol, which, v0, maxiter, vectors, solver, accelerate, certify, _ = given
    solver = str(solver).lower()
    if solver not in _SOLVERS:
        raise ValueError(f"solver must be one of {_SOLVERS}, not {solver!r}.")
    A = _as_rectangular(A, distributed)
    rows = A.shape[0]
    flipped = A.shape[0] < A.shape[1] and not distributed
    A = A.T if flipped else A
    n = A.global_shape[1] if isinstance(A, DistributedMatrix) else A.shape[1]
    k = _whole(k, 0, n + (solver == "propack"), f"{_K_RULE}, which is {n}")
    ncv = None if ncv is None or solver != "arpack" else _whole(ncv, k, n, f"{_NCV_RULE}, here {k} and {n}")
    if tol < 0 or not np.isfinite(tol):
        raise ValueError(f"`tol` must be a non-negative floating point value. It is {tol}.")
    if (which := str(which).upper()) not in ("LM", "SM"):
        raise ValueError(f"`which` must be in ('LM', 'SM'), not {given.which!r}.")
    if v0 is not None:
        v0 = _as_start(v0, rows if solver == "propack" else A.shape[1])
    if maxiter is not None:
        maxiter = _whole(maxiter, 0, math.inf, "`maxiter` must be a positive integer")
    if vectors not in {True, False, "u", "vh"}:
        raise ValueError(f"`return_singular_vectors` must be in (True, False, 'u', 'vh'), not {vectors!r}.")
    as_choice(accelerate, "accelerate", ["auto", "polynomial", None])
    vectors = vectors if isinstance(vectors, str) else bool(vectors)
    certify = as_certify(certify) is not Certify.NEVER
    return Request(A, k, ncv, float(tol), which, v0, maxiter, vectors, solver, accelerate, certify, flipped)


def _as_rectangular(A: Matrix, distributed: bool) -> Matrix:
    """Return a dense, CSR or CSC array or an operator. The first product will show NaN and inf."""
    if isinstance(A, np.ndarray):
        if A.ndim > 2:
            raise ValueError(f"A is not a matrix: the array must have ndim <= 2, but its shape is {A.shape}.")
        if A.dtype.kind not in "biufc":
            raise ValueError(f"`A` must be of numeric data type, not {A.dtype}.")
        A = np.atleast_2d(A)
    elif not hasattr(A, "shape"):
        raise TypeError(f"A must be an array or a LinearOperator; type not understood: {type(A).__name__}.")
    by_columns = sp.issparse(A) and A.format == "csc"
    A = as_matrix(A.T, "A", finite=False).T if by_columns else as_matrix(A, "A", finite=False)
    if not distributed and getattr(A, "global_shape", A.shape) != A.shape:
        raise ValueError("A is a DistributedMatrix, so pass its communicator as comm.")
    if 0 in A.shape and not distributed:
        raise ValueError(f"`A` must not be empty. Its shape is {A.shape}.")
    return A


def _whole(value: Any, above: float, below: float, rule: str) -> int:
    if int(value) != value or not above < value < below:
        raise ValueError(f"{rule}. It is {value!r}.")
    return int(value)


def _as_start(v0: Any, length: int) -> Array:
    vector = np.atleast_1d(np.asarray(v0))
    if vector.dtype.kind not in "fc":
        raise ValueError(f"`v0` must be of floating or complex floating data type. It is of {vector.dtype}.")
    if vector.shape != (length,):
        raise ValueError(f"`v0` must have shape ({length},), not {vector.shape}.")
    require_finite(vector, "v0")
    return vector
