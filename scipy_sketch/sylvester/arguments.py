"""The arguments of the two public solvers, checked."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ..errors import require_memory
from ..validation import as_array, as_choice, as_count, as_square, as_tolerance, optional_count, working_dtype
from .lowrank import LowRank

USE_FACTORS = "Pass a right-hand side of low rank in factored form, q=(C1, C2), to get a LowRank."


@dataclasses.dataclass
class Equation:
    """A X + X B = Q, or A X Eᴴ + E X Aᴴ = Q if ``lyapunov``. `check` brings the fields into standard form."""

    lyapunov: bool
    a: Any
    b: Any
    e: Any
    q: Any
    a_inv: Any
    b_inv: Any
    e_inv: Any
    rtol: float | None
    space: str
    two_pass: bool
    max_basis: int | None
    max_restarts: int
    factors: tuple[NDArray[Any], NDArray[Any]] | None = None
    batch_shape: tuple[int, ...] = ()

    def check(self, distributed: bool) -> np.dtype[Any]:
        """Raise for bad arguments, and return the type to work in."""
        self._check_options()
        if isinstance(self.q, np.ndarray) and not self.q.size:
            # No entry takes part in an empty equation, and SciPy accepts any, even uninitialized ones.
            self.a, self.b = (np.zeros_like(m) if isinstance(m, np.ndarray) else m for m in (self.a, self.b))
        self.a = _coefficient(self.a, "a", distributed)
        self.b = None if self.lyapunov else _coefficient(self.b, "b", distributed)
        shape = self.a.shape[-1], (self.a if self.b is None else self.b).shape[-1]
        for name, order in (("e", shape[0]), ("a_inv", shape[0]), ("b_inv", shape[1]), ("e_inv", shape[0])):
            matrix = getattr(self, name)
            if callable(matrix) and not hasattr(matrix, "shape") and name != "e":
                if name == "b_inv":
                    raise TypeError("b_inv acts from the right, so it must be a LinearOperator with rmatvec.")
                setattr(self, name, LinearOperator((order, order), matrix, dtype=self.a.dtype))
            elif matrix is not None:
                setattr(self, name, as_square(_as_operand(matrix, name), name, order, distributed))
        if self.e is None and self.e_inv is not None:
            raise ValueError("e_inv should be specified only with e.")
        given = self._check_factors(shape) or [self._check_array(shape, distributed)]
        batches = [array.shape[:-2] for array in (self.a, self.b, *given) if array is not None]
        self.batch_shape = np.broadcast_shapes(*batches)
        if self.batch_shape and (self.factors is not None or not math.prod(self.batch_shape)):
            raise ValueError("A batch of equations needs q as an array, and must not be empty.")
        return working_dtype(*(array.dtype for array in (self.a, self.b, self.e, *given) if array is not None))

    def members(self) -> list["Equation"]:
        """Return the equations of the batch."""
        if not self.batch_shape:
            return [self]

        def pick(array: Any, index: tuple[int, ...]) -> Any:
            if array is None or len(array.shape) == 2:
                return array
            return np.broadcast_to(array, self.batch_shape + array.shape[-2:])[index]

        return [
            dataclasses.replace(
                self, a=pick(self.a, index), b=pick(self.b, index), q=pick(self.q, index), batch_shape=()
            )
            for index in np.ndindex(self.batch_shape)
        ]

    def shared_settings(self) -> tuple[Any, ...]:
        """Return what all ranks must agree on."""
        given = [matrix is None for matrix in (self.e, self.a_inv, self.b_inv, self.e_inv)]
        rank = None if self.factors is None else self.factors[0].shape[1]
        return given, rank, self.rtol, self.space, self.two_pass, self.max_basis, self.max_restarts

    def _check_options(self) -> None:
        self.rtol = None if self.rtol is None else as_tolerance(self.rtol, "rtol")
        self.max_basis = optional_count(self.max_basis, "max_basis", 8)
        self.max_restarts, self.two_pass = as_count(self.max_restarts, "max_restarts", 0), bool(self.two_pass)
        if as_choice(self.space, "space", ["auto", "polynomial", "extended"]) == "extended" and self.two_pass:
            raise ValueError("space='extended' needs its whole basis, which two_pass=True does not hold.")

    def _check_factors(self, shape: tuple[int, int]) -> tuple[NDArray[Any], NDArray[Any]] | None:
        pair = (self.q.left, self.q.right) if isinstance(self.q, LowRank) else self.q
        # A tuple of two plain rows of numbers is a matrix, as it is for SciPy.
        if not (isinstance(pair, tuple) and any(hasattr(part, "shape") or np.ndim(part) == 2 for part in pair)):
            return None
        if len(pair) != 2:
            raise ValueError(f"q as a tuple must be the two factors (C1, C2), not {len(pair)} items.")
        first, second = (as_array(part, f"q[{index}]") for index, part in enumerate(pair))
        first, second = (part[:, None] if part.ndim == 1 else part for part in (first, second))
        if first.ndim != 2 or (first.shape, second.shape) != (
            (shape[0], first.shape[1]),
            (shape[1], first.shape[1]),
        ):
            raise ValueError(
                f"q=(C1, C2) must have shapes ({shape[0]}, r) and ({shape[1]}, r), "
                f"not {first.shape} and {second.shape}."
            )
        self.factors = first, second
        return self.factors

    def _check_array(self, shape: tuple[int, int], distributed: bool) -> NDArray[Any]:
        if distributed:
            raise ValueError(f"A dense q cannot be spread across ranks. {USE_FACTORS}")
        given = np.shape(self.q)
        if given[-2:] != shape:
            raise ValueError(f"q must have shape {shape} to match the matrices, not {given}.")
        require_memory(32 * math.prod(given), f"A dense solution of shape {given}", USE_FACTORS)
        self.q = as_array(self.q, "q")
        return self.q


def _as_operand(matrix: Any, name: str) -> Any:
    return matrix if hasattr(matrix, "shape") else as_array(matrix, name)


def _coefficient(matrix: Any, name: str, distributed: bool) -> Any:
    matrix = _as_operand(matrix, name)
    if isinstance(matrix, np.ndarray) and matrix.ndim > 2 and matrix.shape[-1] == matrix.shape[-2]:
        return as_array(matrix, name)
    return as_square(matrix, name, distributed=distributed)
