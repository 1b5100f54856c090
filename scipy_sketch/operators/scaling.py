"""Diagonal scalings, which undo a bad choice of units. As a rule they are powers of two, which round nothing."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Reals, Rows
from ..parallel.space import Space
from ..validation import working_dtype
from .products import Operator

#: A similarity that shrinks the norm by less gains under a digit, and may cost the vectors as much.
LEAST_GAIN = 16


@dataclass(frozen=True, eq=False)
class Scaling:
    """The change from A to D⁻¹ A D, and from a vector x to D⁻¹ x. The default is the identity, which is false."""

    diagonal: Reals | None = None
    #: The largest entry of D over the least. A relative residual may grow by as much on its way back.
    spread: float = 1.0

    @classmethod
    def nearest(cls, exponents: Reals, matrix: Explicit) -> "Scaling":
        """Round binary logarithms around zero; or give none, if vectors in the type of a matrix could not hold it."""
        exponents = np.rint(exponents - (exponents.max() + exponents.min()) / 2)
        limit = np.finfo(working_dtype(matrix.dtype)).maxexp // 3
        return cls(np.exp2(exponents), 2 ** np.ptp(exponents)) if exponents.max() <= limit else cls()

    @classmethod
    def around_one(cls, diagonal: Reals, matrix: Explicit) -> "Scaling":
        """Like `nearest`, for the entries themselves, which are not rounded."""
        least, most = diagonal.min(), diagonal.max()
        if not (0 < least <= most < math.inf and cls.nearest(np.log2([least, most]), matrix)):
            return cls()
        return cls(diagonal / (math.sqrt(least) * math.sqrt(most)), most / least)

    def __bool__(self) -> bool:
        return self.diagonal is not None

    def then(self, other: "Scaling") -> "Scaling":
        """Return this scaling followed by another, in one process."""
        if self.diagonal is None or other.diagonal is None:
            return self or other
        diagonal = self.diagonal * other.diagonal
        return Scaling(diagonal, diagonal.max() / diagonal.min())

    def matrix(self, A: Explicit) -> Explicit:
        """Return D⁻¹ A D for a dense or CSR array, in its precision if that is a floating one. None stays None."""
        return self._on_both_sides(A, np.divide)

    def congruent(self, A: Explicit) -> Explicit:
        """Return D A D likewise."""
        return self._on_both_sides(A, np.multiply)

    def _on_both_sides(self, A: Explicit, with_rows: np.ufunc) -> Explicit:
        if self.diagonal is None or A is None:
            return A
        dtype = A.dtype if A.dtype.kind in "fc" else np.float64
        if not sp.issparse(A):
            return (A * with_rows(self.diagonal, self.diagonal[:, None])).astype(dtype, copy=False)
        factors = with_rows(self.diagonal[A.indices], np.repeat(self.diagonal, np.diff(A.indptr)))
        values = (A.data[: len(factors)] * factors).astype(dtype, copy=False)
        return sp.csr_array((values, A.indices.copy(), A.indptr.copy()), shape=A.shape)

    def operator(self, A: Operator) -> Operator:
        """Return D⁻¹ A D for an operator."""
        if self.diagonal is None:
            return A
        return Operator(A.space, A.dtype, lambda vector: self.apply(A(self.undo(vector))), fresh=True)

    def apply(self, rows: Array) -> Array:
        """Take a floating vector, or rows of them, from x to D⁻¹ x."""
        return rows if self.diagonal is None else np.divide(rows, self.diagonal, dtype=rows.dtype)

    def undo(self, rows: Array, out: Array | None = None) -> Array:
        """Take them back. ``out`` may only be the rows themselves."""
        return rows if self.diagonal is None else np.multiply(rows, self.diagonal, out=out, dtype=rows.dtype)

    def loss(self, space: Space, rows: Rows) -> float:
        """Return the most by which the relative error of a scaled vector can grow on its way back."""
        if self.diagonal is None:
            return 1.0
        shares = self.diagonal / space.largest(self.diagonal)
        norms = [(space.norm(row), space.norm(row * shares)) for row in rows]
        return max((before / after if after else math.inf for before, after in norms if before), default=1.0)
