"""The checked arguments of QR and of least squares."""

from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array, Matrix, Small
from ..rounding import epsilon
from ..validation import is_explicit, working_dtype

#: The solution, the squared residuals, the rank, and the singular values if they are known.
Solution = tuple[Array, Any, int, Array | None]

#: The roundings that a factorization leaves in place of a zero.
_NOISE = 4


class QRRequest(NamedTuple):
    """One call of `sqr`. All ranks must agree on the fields after the first."""

    W: Array
    method: str
    orthonormal: bool
    pivoting: bool
    block_size: int | None
    mixed_precision: bool


class LeastSquares(NamedTuple):
    """One call of `slstsq`. All ranks must agree on the fields after the first two."""

    A: Matrix
    #: Of the type in which the problem is solved.
    b: Array
    cond: float | None
    #: None unless the caller has named one.
    method: str | None

    @property
    def columns_of_b(self) -> Array:
        return self.b if self.b.ndim == 2 else self.b[:, None]

    @property
    def cutoff(self) -> float:
        """The share of the largest singular value up to which one counts as zero."""
        return epsilon(self.b.dtype) if self.cond is None else self.cond

    @property
    def noise(self) -> float:
        """The precision of the products. An operator may round them to its own type."""
        return max(epsilon(self.b.dtype), 0 if is_explicit(self.A) else epsilon(working_dtype(self.A.dtype)))

    def rank(self, R: Small, values: Small) -> int:
        """Return the numerical rank of a triangular factor of A, given its singular values.

        Rounding errors lift the zero that a dependent column brings to a few times the default cutoff. Unlike a value
        that is small through the units of the columns, such a one stays small when they are given unit length.
        """
        rank = int((values > self.cutoff * values[0]).sum())
        sure = int((values > _NOISE * self.cutoff * values[0]).sum())
        if self.cond is not None or sure == rank:
            return rank
        lengths = np.hypot.reduce(abs(R), axis=0)
        even = np.linalg.svd(R / np.where(lengths > 0, lengths, 1), compute_uv=False)
        return min(rank, max(sure, int((even > _NOISE * self.cutoff * even[0]).sum())))

    def solution(self, x: Small, squares: Small, rank: int, values: Small | None = None) -> Solution:
        """Give the results of a tall problem SciPy's types and shapes."""
        x = x.astype(self.b.dtype, copy=False).reshape(len(x), *self.b.shape[1:])
        squares = squares.astype(np.finfo(self.b.dtype).dtype, copy=False)
        residues = squares[:0] if rank < len(x) else squares[0] if self.b.ndim == 1 else squares
        return x, residues, rank, values
