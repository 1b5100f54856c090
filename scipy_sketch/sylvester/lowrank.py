"""A matrix held as two thin factors."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ..aliases import Array
from ..errors import require_memory
from ..validation import as_columns


class LowRank(LinearOperator):
    """The matrix ``left @ right.conj().T``, as a LinearOperator.

    Parameters
    ----------
    left : array_like, shape (m, rank)
        The first factor.
    right : array_like, shape (n, rank)
        The second factor.

    Attributes
    ----------
    left, right : ndarray
        The factors. In a solution, `right` has nearly orthonormal columns, and those of `left` carry the
        singular values, largest first. After a solve across ranks they hold this rank's rows.

    Examples
    --------
    >>> from scipy_sketch import LowRank
    >>> X = LowRank([[1.0], [2.0]], [[3.0], [4.0]])
    >>> X.rank, X.toarray().tolist()
    (1, [[3.0, 4.0], [6.0, 8.0]])
    """

    def __init__(self, left: ArrayLike, right: ArrayLike) -> None:
        self.left, self.right = as_columns(left, "left", finite=False), as_columns(right, "right", finite=False)
        if self.left.shape[1] != self.right.shape[1]:
            raise ValueError(
                f"left and right must have as many columns, not shapes {self.left.shape} and {self.right.shape}."
            )
        super().__init__(np.result_type(self.left, self.right), (len(self.left), len(self.right)))

    @property
    def rank(self) -> int:
        """The number of columns of each factor."""
        return int(self.left.shape[1])

    def toarray(self) -> Array:
        """Form the matrix.

        Returns
        -------
        ndarray, shape (m, n)
            The product of the factors.

        Raises
        ------
        MemoryError
            If it would take more than half of the machine's memory.
        """
        size = self.dtype.itemsize * len(self.left) * len(self.right)
        require_memory(size, f"A dense matrix of shape {self.shape}", "Work with left and right.")
        return self.left @ self.right.conj().T

    def _matmat(self, X: Array) -> Array:
        return self.left @ (self.right.conj().T @ X)

    def _adjoint(self) -> LowRank:
        return LowRank(self.right, self.left)
