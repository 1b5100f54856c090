"""Checks and conversions of arguments. Every error names the argument and the cause."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .aliases import Array, DType, Matrix, Seed, Vector
from .errors import NonFiniteError
from .parallel.kernels import CHUNK_ENTRIES


def working_dtype(*dtypes: DTypeLike) -> DType:
    """Promote within the four BLAS types. Any other type counts as double precision."""
    known = [np.dtype(dtype) for dtype in dtypes]
    return np.result_type(*(d.char if d.char in "fdFD" else "D" if d.kind == "c" else "d" for d in known))


def double(dtype: DTypeLike) -> DType:
    """Return float64 or complex128, whichever is of the same kind."""
    return np.dtype(np.complex128 if np.dtype(dtype).kind == "c" else np.float64)


def complex_if(condition: bool, dtype: DTypeLike) -> DType:
    """Return ``dtype``, made complex at the same precision if the condition holds."""
    return np.result_type(dtype, np.complex64) if condition else np.dtype(dtype)


def is_explicit(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray) or sp.issparse(matrix)


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def require_finite(values: Array, name: str) -> None:
    if values.size > CHUNK_ENTRIES:
        # The sum needs no temporary array, and is finite unless an entry is not or it overflows.
        with np.errstate(all="ignore"):
            if np.isfinite(values.sum()):
                return
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise NonFiniteError(f"{name} contains NaN or inf.")


def as_array(values: Any, name: str, finite: bool = True) -> Array:
    """Return a numeric array, which may share the caller's memory."""
    try:
        array = np.asarray(dense(values))
        if array.dtype == object and array.ndim:
            array = np.array(array.tolist())
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, not {type(values).__name__} of {array.dtype}.")
    if finite:
        require_finite(array, name)
    return array


def as_vector(values: Any, name: str, n: int) -> Vector:
    """Return a finite array of shape ``(n,)``, from one of that shape or ``(n, 1)``."""
    vector = as_array(values, name)
    if vector.shape not in ((n,), (n, 1)):
        raise ValueError(f"{name} must have shape ({n},) or ({n}, 1) to match A, not {vector.shape}.")
    return vector.reshape(n)


def as_matrix(matrix: Matrix, name: str, finite: bool = True) -> Any:
    """Return a dense array, a CSR array or a LinearOperator."""
    if len(getattr(matrix, "shape", (0, 0))) != 2 and not (isinstance(matrix, np.ndarray) and matrix.size == 1):
        raise ValueError(f"expected 2-D {name}, but its shape is {matrix.shape}.")
    if sp.issparse(matrix):
        matrix = matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix)
        if finite:
            require_finite(matrix.data, name)
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.atleast_2d(as_array(matrix, name, finite))
    if hasattr(matrix, "tocsr") and not hasattr(matrix, "matvec"):
        return as_matrix(matrix.tocsr(), name, finite)
    try:
        operator = aslinearoperator(matrix)
    except TypeError:
        raise TypeError(
            f"{name} must be an array, a sparse array or a LinearOperator, not {type(matrix).__name__}."
        ) from None
    if operator.dtype is not None and all(type(length) is int for length in operator.shape):
        return operator
    # Products of NumPy's narrow integers would wrap round in the plans.
    shape = tuple(map(int, operator.shape))
    return LinearOperator(shape, operator.matvec, operator.rmatvec, operator.matmat, operator.dtype, operator.rmatmat)


def as_square(matrix: Matrix, name: str, n: int | None = None, distributed: bool = False) -> Any:
    """Like `as_matrix`, for a square one, of order ``n`` if that is given."""
    matrix = as_matrix(matrix, name)
    if matrix.shape[0] != matrix.shape[1]:
        advice = " Across ranks, wrap this rank's rows in DistributedMatrix(rows, comm)." if distributed else ""
        raise ValueError(f"expected square matrix {name}, but its shape is {matrix.shape}.{advice}")
    if n is not None and matrix.shape[0] != n:
        raise ValueError(f"{name} must have shape ({n}, {n}) to match A, not {matrix.shape}.")
    if not distributed and getattr(matrix, "global_shape", matrix.shape) != matrix.shape:
        raise ValueError(f"{name} is a DistributedMatrix, so pass its communicator as comm.")
    return matrix


def as_columns(values: Any, name: str, finite: bool = True) -> Array:
    """Return a dense 2-D array."""
    array = as_array(values, name, finite)
    if array.ndim != 2:
        raise ValueError(f"{name} must be 2-D, not of shape {array.shape}.")
    return array


def as_count(value: Any, name: str, least: int = 1) -> int:
    """Return a whole number that is at least ``least``. Whole floats, such as 1e4, are taken."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"argument '{name}' must be an integer, not {type(value).__name__}.")
    if not float(value).is_integer():
        raise ValueError(f"argument '{name}' must be an integer, not {value}.")
    if float(value) < least:
        demand = "positive" if least == 1 else f"at least {least}"
        raise ValueError(f"argument '{name}' must be {demand}. It is {value}.")
    return int(float(value))


def optional_count(value: Any, name: str, least: int = 1) -> int | None:
    return None if value is None else as_count(value, name, least)


def as_tolerance(value: Any, name: str) -> float:
    """Return a real number that is not negative."""
    try:
        tolerance = math.nan if isinstance(value, str | complex) else float(value)
    except (TypeError, ValueError):
        tolerance = math.nan
    if not tolerance >= 0:
        raise ValueError(f"invalid {name}={value!r}: it must be a real, non-negative number.")
    return tolerance


def as_choice(value: Any, name: str, choices: Collection[Any]) -> Any:
    """Return ``value`` if it is one of the choices, and list them if not."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"Unknown {name}: {value!r}. {name} must be one of {', '.join(map(repr, choices))}.")
    return value


def as_generator(rng: Seed) -> np.random.Generator:
    """Return a generator for anything `numpy.random.default_rng` takes. None is a fixed seed."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    try:
        return np.random.default_rng(0x5EED if rng is None else rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed or a NumPy generator, not {rng!r}: {error}") from None
