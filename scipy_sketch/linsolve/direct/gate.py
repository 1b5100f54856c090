"""The judge of a direct solve: the componentwise backward error (Oettli and Prager, 1964).

It is the largest of |b - A x| / (|A| |x| + |b|) over the rows, so x solves a system whose every entry is within that
share of the caller's. Neither the units of a row nor those of an unknown can hide anything from it.
"""

from typing import NamedTuple

import numpy as np

from ...aliases import Array, DType, Sparse
from ...operators.entries import magnitudes
from ...rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon


class Solutions(NamedTuple):
    """Solutions as columns, with what is wrong with them."""

    x: Array
    #: The residual, but for the entries that rounding accounts for. Correcting those would drown the small rows.
    residual: Array
    error: float
    passes: bool
    #: Whether b is lost among the rounding errors of A x. Any huge null vector has a small backward error.
    is_swamped: bool = False


class Gate:
    """That of a canonical CSR or CSC array, for solutions that are to be of some type."""

    def __init__(self, A: Sparse, dtype: DType) -> None:
        self._A, self._dtype = A, dtype
        self._sizes = magnitudes(A)
        self._rows = (self._sizes @ np.ones(A.shape[0]))[:, None]
        lengths = A.indptr[1:] - A.indptr[:-1] if A.format == "csr" else np.bincount(A.indices, minlength=A.shape[0])
        self._roundings = np.maximum(FEW_ROUNDINGS, np.sqrt(lengths))[:, None]

    def judge(self, x: Array, b: Array) -> Solutions:
        """Round solutions to their type, and judge them in the precision of b."""
        eps = epsilon(self._dtype)
        x = x.astype(self._dtype, copy=False).astype(b.dtype, copy=False)
        residual = b - self._A @ x
        terms, right = self._sizes @ abs(x), abs(b)
        is_swamped = MANY_ROUNDINGS * epsilon(b.dtype) * (terms / self._rows).max(0) > (right / self._rows).max(0)
        terms += right
        terms += float(np.finfo(self._dtype).tiny) / eps * (1 + self._rows)  # what underflows has no digits to lose
        errors = abs(residual) / terms
        residual[errors <= eps] = 0
        passes = bool((errors <= eps * self._roundings).all())
        error = float(errors.max())
        return Solutions(x, residual, error if error < np.inf else np.inf, passes, bool(is_swamped.any()))
