"""The default: exact orthogonalization at first, and a sketch once that pays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..parallel.space import Measurement, Source
from .adaptive import Adaptive, AdaptiveBasis
from .basis import Basis, Plan, Purpose
from .classical import TwiceClassicalBasis
from .randomized import RandomizedBasis
from .window import LanczosBasis, mirrors

# Costs are in entries read from the basis. A sketch takes about ten passes over a vector.
_CALL_OVERHEAD = 30_000
_SKETCH_OVERHEAD = 750_000
_SHORTEST_SKETCHED_CYCLE = 32
_STEPS_THAT_SHOW_SYMMETRY = 4
_HEAVY_CANCELLATION = 3.0


class AutoBasis(TwiceClassicalBasis):
    """Classical Gram-Schmidt that repeats a projection only when needed, until a cheaper strategy takes over.

    The need is foreseen by running the recurrence of the errors E = WᴴW - I on a model of the rounding.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._strict = plan.purpose is Purpose.ORTHONORMAL
        self._tolerance = max(50 * self._eps, plan.tolerance) if self._strict else self._eps**0.5
        # The busiest rank sets the pace, and all ranks must decide alike.
        self._length = max(plan.space.sizes)
        self._errors: NDArray[Any] | None = None
        if self._length * plan.capacity > 2 * _CALL_OVERHEAD:
            self._errors = np.zeros((plan.capacity, plan.capacity), self._small)
        self._symmetric = plan.purpose is Purpose.FUNCTION
        self._subdiagonal, self._cancels = 0.0, True

    def evolve(self) -> Basis:
        if self._errors is None:
            return self
        if self._symmetric and self.size > _STEPS_THAT_SHOW_SYMMETRY and self.capacity < self.space.dimension:
            return LanczosBasis(self.plan, self._rows, self.size, self._subdiagonal, self._sketched_successor)
        return self._sketched_successor(self.size) if self._sketch_pays() else self

    def rotate(self, matrix: NDArray[Any], fixed: int = 0) -> None:
        if self._errors is not None:
            size, kept = matrix.shape
            self._errors[:kept, :kept] = matrix.conj().T @ self._errors[:size, :size] @ matrix
        super().rotate(matrix, fixed)

    def _sketch_pays(self) -> bool:
        n, rows = self._length, self.plan.sketches.rows_for(self.capacity)
        if self._strict:
            saved, spent = self.size * (n - 6.0 * rows), 2 * (7 * n + _SKETCH_OVERHEAD)
        else:
            saved, spent = self.size * (1.9 * n - 4 * rows), 20 * n + _SKETCH_OVERHEAD
        return self.capacity > _SHORTEST_SKETCHED_CYCLE and saved > spent

    def _sketched_successor(self, size: int) -> Basis:
        if self._strict:
            successor: RandomizedBasis | AdaptiveBasis = RandomizedBasis(self.plan, self._rows)
        else:
            successor = AdaptiveBasis(self.plan, Adaptive(), self._rows)
        successor.negligible = self.negligible
        return successor.adopt(size)

    def _orthogonalize(self, source: Source) -> bool:
        first = self.size - 2 * self.plan.band
        if self._strict and self._cancels and first * self._length > 4 * _CALL_OVERHEAD:
            # Most cancellation is with the last vectors. With that out of the way, one full pass will do.
            measured = self._load(source, first)
            if self._vanished(measured.norm):
                return False
            measured = self._measure(0, self._subtract(measured.dots, first, measured.norm))
        else:
            measured = self._load(source, 0)
        grown = self._project_until_orthogonal(measured)
        self._cancels = self._loaded_norm > _HEAVY_CANCELLATION * self._scale or self._tolerance < self._eps**0.7
        if self._symmetric:
            if self.size > 1:
                self._symmetric = mirrors(self._column, self._subdiagonal, self._loaded_norm, self._eps**0.625)
            self._subdiagonal = self._scale
        return grown

    def _orthogonalize_block(self, block: NDArray[Any]) -> NDArray[Any] | None:
        if self._errors is not None:
            self._errors[self.size :] = self._errors[:, self.size :] = 0
        return super()._orthogonalize_block(block)

    def _is_last_pass(self, passes: int, measured: Measurement, left: float) -> bool:
        settled = super()._is_last_pass(passes, measured, left)
        if self._errors is None:
            return settled
        size, weights, growth = self.size, measured.dots / left, measured.norm / left
        inherited = self._errors[:size, :size] @ weights
        errors = self._errors[: size + 1, size]
        errors[:-1] = self._eps * growth - inherited
        errors[-1] = self._eps * growth**2 + np.vdot(weights, inherited).real
        self._errors[size, :size] = errors[:-1].conj()
        return settled or abs(errors).max() <= self._tolerance
