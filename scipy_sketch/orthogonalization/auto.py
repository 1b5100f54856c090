"""The default: exact orthogonalization at first, and a sketch once that pays."""

import math

import numpy as np

from ..aliases import Rows, Small, Vector
from ..parallel.space import Source
from ..rounding import FEW_ROUNDINGS
from . import plan
from .adaptive import Adaptive, AdaptiveBasis
from .basis import Basis, BasisSpec, Purpose
from .helpers.factors import length
from .helpers.iterated import IteratedBasis
from .helpers.truncated import SymmetryTest, TruncatedBasis
from .rgs import RandomizedBasis

_STEPS_THAT_SHOW_SYMMETRY = 4


class AutoBasis(IteratedBasis):
    """Classical Gram-Schmidt that repeats a projection only when needed, until a cheaper strategy takes over.

    The need is foreseen by running the recurrence of the errors E = WᴴW - I on a model of the rounding.
    """

    def __init__(self, spec: BasisSpec) -> None:
        super().__init__(spec)
        self._is_strict = spec.purpose is Purpose.ORTHONORMAL
        self._tolerance = max(FEW_ROUNDINGS * self._eps, spec.tolerance) if self._is_strict else self._eps**0.5
        self._errors: Small | None = None
        self._sketch_from = math.inf
        if plan.tracks_orthogonality(spec):
            self._errors = np.zeros((spec.capacity, spec.capacity), self._small)
            self._sketch_from = plan.sketch_pays_from(spec)
        self._symmetry = SymmetryTest(spec.purpose is Purpose.FUNCTION and self._errors is not None)

    def append(self, source: Source) -> Small:
        column = super().append(source)
        if self._symmetry.has_held:
            self._symmetry.passes(column, self._eps**0.625)
        return column

    def evolve(self) -> Basis:
        if self._symmetry.has_held and self.size > _STEPS_THAT_SHOW_SYMMETRY and self.capacity < self.space.dimension:
            return TruncatedBasis(self.spec, self._rows, self.size, self._symmetry, self._sketched_successor)
        if self.size > self._sketch_from:
            return self._sketched_successor(self.size, orthonormal=True)
        return self

    def rotate(self, matrix: Small, fixed: int = 0) -> None:
        if self._errors is not None:
            size, kept = matrix.shape
            self._errors[:kept, :kept] = matrix.conj().T @ self._errors[:size, :size] @ matrix
        super().rotate(matrix, fixed)

    def _sketched_successor(self, size: int, orthonormal: bool = False) -> Basis:
        if self._is_strict:
            successor: RandomizedBasis | AdaptiveBasis = RandomizedBasis(self.spec, self._rows)
        else:
            successor = AdaptiveBasis(self.spec, Adaptive(), self._rows)
        successor.negligible = self.negligible
        return successor.adopt(size, orthonormal)

    def _orthogonalize_block(self, block: Rows) -> Small | None:
        if self._errors is not None:
            self._errors[self.size :] = self._errors[:, self.size :] = 0
        return super()._orthogonalize_block(block)

    def _append_directly(self, vector: Vector) -> Small | None:
        column = super()._append_directly(vector)
        if column is not None and self._errors is not None:
            self._errors[self.size - 1, self.size - 1] = 0  # unlike the general step, it divides by a measured norm
        return column

    def _is_last_pass(self, passes: int, weights: Small, left: float) -> bool:
        is_foreseen = self._errors is not None and self._book_errors(self._errors, weights / left) <= self._tolerance
        return is_foreseen or super()._is_last_pass(passes, weights, left)

    def _book_errors(self, errors: Small, weights: Small) -> float:
        """Enter the errors of a projection that leaves a unit vector, and return the largest."""
        size = self.size
        growth = math.hypot(length(weights), 1)
        inherited = errors[:size, :size] @ weights
        new = errors[: size + 1, size]
        new[:-1] = self._eps * growth - inherited
        new[-1] = self._eps * growth**2 + np.vdot(weights, inherited).real
        errors[size, :size] = new[:-1].conj()
        return float(abs(new).max())
