"""Arithmetic on matrices of low rank, without forming them."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Reals, Rows, Small
from ..orthogonalization.helpers.factors import small_svd
from ..orthogonalization.helpers.tall_qr import triangular_factor
from ..parallel.space import Space, is_safe_norm
from ..rounding import FEW_ROUNDINGS, epsilon
from .lowrank import LowRank


class Decomposed(NamedTuple):
    """The matrix Σ values[i] left[i] right[i]ᴴ, with terms of falling size. If it is Hermitian, right is left."""

    left: Rows
    values: Reals
    right: Rows

    def truncated(self, rank: int) -> "Decomposed":
        left = self.left[:rank]
        return Decomposed(left, self.values[:rank], left if self.left is self.right else self.right[:rank])

    def as_low_rank(self) -> LowRank:
        """Return the public form, whose left factor carries the values."""
        return LowRank((self.left * self.values[:, None].astype(self.left.real.dtype)).T, self.right.copy().T)


class FactoredMatrix:
    """The matrix L K Rᴴ, whose factors are groups of long rows. Thin QR factorizations reduce it to a small one.

    With ``right=None`` it is Hermitian: R is L.
    """

    def __init__(self, spaces: tuple[Space, Space], left: list[Rows], core: Small, right: list[Rows] | None) -> None:
        self._spaces, self._left, self._right, self._core = spaces, left, right, core
        self._left_factor = triangular_factor(spaces[0], left)
        self._right_factor = self._left_factor if right is None else triangular_factor(spaces[1], right)

    def norm(self, core: Small | None = None) -> float:
        """Return the Frobenius norm, or what it would be with another core."""
        return frobenius(self._small(self._core if core is None else core))

    def decompose(self, drop: float, most: int | None = None) -> Decomposed:
        """Return the singular value or eigenvalue decomposition, less a tail of norm up to ``drop``."""
        U, values, V = small_decomposition(self._small(self._core), self._right is None)
        rank = min(rank_within(values, drop), most or len(values))
        U = U[:, :rank]
        values = values[:rank]
        V = V[:, :rank]
        # The singular vectors are images of each other, which avoids inverting factors that may be singular.
        left = _combine(self._spaces[0], self._left, self._core @ (self._right_factor.conj().T @ V) / values)
        if self._right is None:
            return Decomposed(left, values, left)
        weights = self._core.conj().T @ (self._left_factor.conj().T @ U) / values
        return Decomposed(left, values, _combine(self._spaces[1], self._right, weights))

    def _small(self, core: Small) -> Small:
        return self._left_factor @ core @ self._right_factor.conj().T


def decompose_factors(spaces: list[Space], C1: Rows, C2: Rows) -> Decomposed:
    """Return C1 C2ᴴ without dependent terms, and in Hermitian form if it has one and one space serves both."""
    pair = (spaces[0], spaces[-1])
    rank = len(C1)
    noise = FEW_ROUNDINGS * epsilon(C1.dtype)
    if not (rank and pair[0].dimension and pair[1].dimension):
        return Decomposed(C1[:0], np.zeros(0), C2[:0])
    if len(spaces) == 1:
        upper = np.eye(2 * rank, k=rank) / 2
        product = FactoredMatrix(pair, [C1, C2], upper + upper.T, None)
        if product.norm(upper - upper.T) <= FEW_ROUNDINGS * noise * product.norm():
            return product.decompose(noise * product.norm())
    product = FactoredMatrix(pair, [C1], np.eye(rank), [C2])
    return product.decompose(noise * product.norm())


def find_factors(Q: Array, rtol: float, ranks: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array] | None:
    """Return thin factors of Q by a randomized range finder, or None if its rank is above all of these."""
    norm = frobenius(Q)
    eps = epsilon(Q.dtype)
    oversampling = 6
    for rank in ranks:
        basis = np.linalg.qr(Q @ rng.standard_normal((Q.shape[1], rank + oversampling)).astype(Q.dtype))[0]
        coefficients = basis.conj().T @ Q
        if frobenius(Q - basis @ coefficients) <= max(rtol, FEW_ROUNDINGS * eps) * norm:
            U, values, Vh = np.linalg.svd(coefficients, full_matrices=False)
            kept = values > max(rtol / rank, FEW_ROUNDINGS * eps) * norm
            return basis @ U[:, kept], Vh[kept].conj().T * values[kept]
    return None


def equals_adjoint(Q: Array) -> bool:
    """Tell whether a square array equals its adjoint up to the rounding of its norm."""
    allowed = FEW_ROUNDINGS * epsilon(Q.dtype) * frobenius(Q)
    return abs(Q.item(-1, 0) - Q.item(0, -1).conjugate()) <= allowed and frobenius(Q - Q.conj().T) <= allowed


def frobenius(matrix: Array) -> float:
    """Return the Frobenius norm, free of overflow."""
    entries = matrix.ravel("K")
    norm = math.sqrt(abs(np.vdot(entries, entries)))
    return norm if is_safe_norm(norm, matrix.dtype) else float(la.norm(entries, check_finite=False))


def small_decomposition(matrix: Small, hermitian: bool) -> tuple[Small, Small, Small]:
    """Return U, real values of falling magnitude, and V, with matrix = U diag(values) Vᴴ."""
    if not hermitian:
        return small_svd(matrix)
    values, U = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    order = np.argsort(-abs(values), kind="stable")
    return U[:, order], values[order], U[:, order]


def rank_within(values: Small, drop: float) -> int:
    """Return how many leading values leave a tail of norm at most ``drop``."""
    return int((np.hypot.accumulate(abs(values[::-1])) > drop).sum())


def least_sufficient(most: int, suffices: Callable[[int], bool]) -> int:
    """Return a small rank that suffices, or ``most``, by bisection."""
    return bisect.bisect_left(range(most), True, key=suffices)


def _combine(space: Space, groups: list[Rows], weights: Small) -> Rows:
    rows = np.zeros((weights.shape[1], space.n), groups[0].dtype)
    start = 0
    for group in groups:
        space.transform(weights[start : start + len(group)].T, group, rows, add=True)
        start += len(group)
    return rows
