"""Arithmetic on matrices of low rank, without forming them."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from ..parallel.space import Space


class Decomposed(NamedTuple):
    """The matrix Σ values[i] left[i] right[i]ᴴ, with terms of falling size. If it is Hermitian, right is left."""

    left: NDArray[Any]
    values: NDArray[np.float64]
    right: NDArray[Any]

    def truncated(self, rank: int) -> "Decomposed":
        """Return the leading terms."""
        left = self.left[:rank]
        return Decomposed(left, self.values[:rank], left if self.left is self.right else self.right[:rank])


class Product:
    """The matrix L K Rᴴ, whose factors are groups of long rows. Thin QR factorizations reduce it to a small one.

    With ``right=None`` it is Hermitian: R is L.
    """

    def __init__(
        self,
        spaces: tuple[Space, Space],
        left: list[NDArray[Any]],
        core: NDArray[Any],
        right: list[NDArray[Any]] | None,
    ) -> None:
        self._spaces, self._left, self._right, self._core = spaces, left, right, core
        self._left_factor = spaces[0].triangular_factor(*left)
        self._right_factor = self._left_factor if right is None else spaces[1].triangular_factor(*right)

    def norm(self, core: NDArray[Any] | None = None) -> float:
        """Return the Frobenius norm, or what it would be with another core."""
        return frobenius(self._small(self._core if core is None else core))

    def decompose(self, drop: float, most: int | None = None) -> Decomposed:
        """Return the singular value or eigenvalue decomposition, less a tail of norm up to ``drop``."""
        U, values, V = small_decomposition(self._small(self._core), self._right is None)
        rank = min(rank_within(values, drop), most or len(values))
        U, values, V = U[:, :rank], values[:rank], V[:, :rank]
        # The singular vectors are images of each other, which avoids inverting factors that may be singular.
        left = _combine(self._spaces[0], self._left, self._core @ (self._right_factor.conj().T @ V) / values)
        if self._right is None:
            return Decomposed(left, values, left)
        weights = self._core.conj().T @ (self._left_factor.conj().T @ U) / values
        return Decomposed(left, values, _combine(self._spaces[1], self._right, weights))

    def _small(self, core: NDArray[Any]) -> NDArray[Any]:
        return self._left_factor @ core @ self._right_factor.conj().T


def frobenius(matrix: NDArray[Any]) -> float:
    """Return the Frobenius norm, free of overflow."""
    return float(la.norm(matrix.ravel(), check_finite=False))


def small_decomposition(matrix: NDArray[Any], hermitian: bool) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return U, real values of falling magnitude, and V, with matrix = U diag(values) Vᴴ."""
    if not hermitian:
        U, values, Vh = np.linalg.svd(matrix, full_matrices=False)
        return U, values, Vh.conj().T
    values, U = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    order = np.argsort(-abs(values), kind="stable")
    return U[:, order], values[order], U[:, order]


def rank_within(values: NDArray[Any], drop: float) -> int:
    """Return how many leading values leave a tail of norm at most ``drop``."""
    return int((np.hypot.accumulate(abs(values[::-1])) > drop).sum())


def _combine(space: Space, groups: list[NDArray[Any]], weights: NDArray[Any]) -> NDArray[Any]:
    rows, start = np.zeros((weights.shape[1], space.n), groups[0].dtype), 0
    for group in groups:
        space.transform(weights[start : start + len(group)].T, group, rows, add=True)
        start += len(group)
    return rows
