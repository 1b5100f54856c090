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
        sums = self._sizes @ np.ones(A.shape[0])
        self._weights = 1 / sums
        #: What underflows has no digits to lose.
        self._underflow = float(np.finfo(dtype).tiny) / epsilon(dtype) * (1 + sums[:, None])

    def judge(self, x: Array, b: Array, is_direct: bool = True) -> Solutions:
        """Round solutions to their type, and judge them in the precision of b.

        A direct method has worked in the type of the solutions, and any other in that of b.
        """
        eps = epsilon(self._dtype)
        x = np.ascontiguousarray(x.astype(self._dtype, copy=False), b.dtype)
        residual = b - self._A @ x
        sizes, right = abs(x), abs(b)
        terms = self._sizes @ sizes
        is_swamped = self._is_swamped(sizes, terms, right, max(MANY_ROUNDINGS * epsilon(b.dtype), is_direct * eps))
        terms += right
        terms += self._underflow
        errors = np.divide(abs(residual), terms, out=terms)
        error = float(errors.max())
        if error <= FEW_ROUNDINGS * eps:
            return Solutions(x, residual, error, True, is_swamped)
        residual[errors <= eps] = 0
        passes = bool((errors <= eps * np.sqrt(self._lengths())[:, None].clip(FEW_ROUNDINGS)).all())
        return Solutions(x, residual, error if error < np.inf else np.inf, passes, is_swamped)

    def _is_swamped(self, sizes: Array, terms: Array, right: Array, rounding: float) -> bool:
        """Compare the largest entries of each column, in the units of x."""
        if rounding * sizes.max() * len(right) < (self._weights @ right).min():
            return False
        largest_term, largest_right = ((each.T * self._weights).max(axis=1) for each in (terms, right))
        return bool((rounding * largest_term > largest_right).any())

    def _lengths(self) -> Array:
        A = self._A
        return np.diff(A.indptr) if A.format == "csr" else np.bincount(A.indices, minlength=A.shape[0])
