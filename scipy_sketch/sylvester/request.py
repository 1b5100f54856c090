"""The arguments of the two public solvers, checked."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..aliases import Array, DType, Matrix
from ..errors import require_memory
from ..validation import as_array, as_choice, as_count, as_square, as_tolerance, optional_count, working_dtype
from .lowrank import LowRank

USE_FACTORS = "Pass a right-hand side of low rank in factored form, q=(C1, C2), to get a LowRank."
SPACES = ["auto", "polynomial", "extended", "rational"]


class Controls(NamedTuple):
    """The options of the iteration."""

    rtol: float | None = None
    space: str = "auto"
    two_pass: bool = False
    max_basis: int | None = None
    max_restarts: int = 30

    def standardized(self) -> "Controls":
        """Raise for a bad option, and return them in standard form."""
        if as_choice(self.space, "space", SPACES) in ("extended", "rational") and self.two_pass:
            raise ValueError(f"space={self.space!r} needs its whole basis, which two_pass=True does not hold.")
        rtol = None if self.rtol is None else as_tolerance(self.rtol, "rtol")
        limits = optional_count(self.max_basis, "max_basis", 8), as_count(self.max_restarts, "max_restarts", 0)
        return Controls(rtol, self.space, bool(self.two_pass), *limits)


class Request(NamedTuple):
    """A X + X B = Q, or without ``b``, A X Eᴴ + E X Aᴴ = Q. Q is an array or the pair (C1, C2) of C1 C2ᴴ."""

    controls: Controls
    dtype: DType
    batch_shape: tuple[int, ...]
    q: Array | tuple[Array, Array]
    a: Matrix
    b: Matrix = None
    e: Matrix = None
    a_inv: Matrix = None
    b_inv: Matrix = None
    e_inv: Matrix = None

    def member(self, index: tuple[int, ...]) -> "Request":

        def pick(array: Matrix) -> Matrix:
            stacked = array is not None and len(array.shape) > 2
            return np.broadcast_to(array, self.batch_shape + array.shape[-2:])[index] if stacked else array

        return self._replace(a=pick(self.a), b=pick(self.b), q=pick(self.q), batch_shape=()) if index else self

    def shared_settings(self) -> tuple[object, ...]:
        """Return what all ranks must agree on."""
        given = [matrix is None for matrix in (self.e, self.a_inv, self.b_inv, self.e_inv)]
        return given, self.q[0].shape[1] if isinstance(self.q, tuple) else None, self.controls


def make_request(
    coefficients: dict[str, Matrix], q: Matrix, extras: dict[str, Matrix], controls: Controls, distributed: bool
) -> Request:
    """Check a and perhaps b, then q, and the optional matrices among e and the inverses."""
    controls = controls.standardized()
    if isinstance(q, np.ndarray) and not q.size:
        # No entry takes part in an empty equation, and SciPy accepts any, even uninitialized ones.
        coefficients = {name: np.zeros_like(m) if isinstance(m, np.ndarray) else m for name, m in coefficients.items()}
    matrices = {name: _coefficient(matrix, name, distributed) for name, matrix in coefficients.items()}
    a = matrices["a"]
    b = matrices.get("b", matrices["a"])
    shape = a.shape[-1], b.shape[-1]
    for name, matrix in extras.items():
        if matrix is not None:
            matrices[name] = _extra(matrix, name, b if name == "b_inv" else a, distributed)
    if "e_inv" in matrices and "e" not in matrices:
        raise ValueError("e_inv should be specified only with e.")
    factors = _factors(q, shape)
    right = factors or (_array(q, shape, distributed),)
    given = [a, b, matrices.get("e", a), *right]
    batches = {matrix.shape[:-2] for matrix in given}
    batch_shape = np.broadcast_shapes(*batches) if len(batches) > 1 else batches.pop()
    if batch_shape and (factors or not math.prod(batch_shape)):
        raise ValueError("A batch of equations needs q as an array, and must not be empty.")
    dtype = working_dtype(*{matrix.dtype for matrix in given})
    return Request(controls, dtype, batch_shape, factors or right[0], **matrices)


def _coefficient(matrix: Matrix, name: str, distributed: bool) -> Matrix:
    if isinstance(matrix, np.ndarray | np.generic) or not hasattr(matrix, "shape"):
        matrix = as_array(matrix, name)
        if matrix.ndim >= 2 and matrix.shape[-1] == matrix.shape[-2]:
            return matrix
    return as_square(matrix, name, distributed=distributed)


def _extra(matrix: Matrix, name: str, partner: Matrix, distributed: bool) -> Matrix:
    if hasattr(matrix, "shape") or not callable(matrix) or name == "e":
        matrix = matrix if hasattr(matrix, "shape") else as_array(matrix, name)
        return as_square(matrix, name, partner.shape[-1], distributed)
    if name == "b_inv":
        raise TypeError("b_inv acts from the right, so it must be a LinearOperator with rmatvec.")
    return LinearOperator(partner.shape[-2:], matrix, dtype=partner.dtype)


def _factors(q: Matrix, shape: tuple[int, int]) -> tuple[Array, Array] | None:
    pair = (q.left, q.right) if isinstance(q, LowRank) else q
    # A tuple of two plain rows of numbers is a matrix, as it is for SciPy.
    if not (isinstance(pair, tuple) and any(hasattr(part, "shape") or np.ndim(part) == 2 for part in pair)):
        return None
    if len(pair) != 2:
        raise ValueError(f"q as a tuple must be the two factors (C1, C2), not {len(pair)} items.")
    parts = (as_array(part, f"q[{index}]") for index, part in enumerate(pair))
    first, second = (part[:, None] if part.ndim == 1 else part for part in parts)
    if first.ndim != 2 or (first.shape, second.shape) != tuple((rows, first.shape[1]) for rows in shape):
        wanted = f"({shape[0]}, r) and ({shape[1]}, r)"
        raise ValueError(f"q=(C1, C2) must have shapes {wanted}, not {first.shape} and {second.shape}.")
    return first, second


def _array(q: Matrix, shape: tuple[int, int], distributed: bool) -> Array:
    if distributed:
        raise ValueError(f"A dense q cannot be spread across ranks. {USE_FACTORS}")
    given = np.shape(q)
    if (1, 1, *given)[-2:] != shape:
        raise ValueError(f"q must have shape {shape} to match the matrices, not {given}.")
    require_memory(32 * math.prod(given), f"A dense solution of shape {given}", USE_FACTORS)
    return as_array(q, "q") if len(given) >= 2 else as_array(q, "q").reshape(shape)
