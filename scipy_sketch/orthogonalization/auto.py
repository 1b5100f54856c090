"""The default: exact orthogonalization at first, and a sketch once that pays."""

import math

import numpy as np

from ..aliases import Rows, Small
from ..parallel.space import Measurement, Source, is_safe_norm
from . import plan
from .adaptive import Adaptive, AdaptiveBasis
from .basis import Basis, BasisSpec, Purpose
from .cgs2 import TwiceClassicalBasis
from .helpers.lanczos import LanczosBasis, mirrors
from .rgs import RandomizedBasis

_STEPS_THAT_SHOW_SYMMETRY = 4
_HEAVY_CANCELLATION = 3.0


def automatic_basis(spec: BasisSpec) -> Basis:
    """Return the basis that ``orth="auto"`` starts with."""
    return LeanBasis(spec) if plan.lean_sizes(spec) else AutoBasis(spec)


class AutoBasis(TwiceClassicalBasis):
    """Classical Gram-Schmidt that repeats a projection only when needed, until a cheaper strategy takes over.

    The need is foreseen by running the recurrence of the errors E = WᴴW - I on a model of the rounding.
    """

    def __init__(self, spec: BasisSpec) -> None:
        super().__init__(spec)
        self._strict = spec.purpose is Purpose.ORTHONORMAL
        self._tolerance = max(50 * self._eps, spec.tolerance) if self._strict else self._eps**0.5
        self._errors: Small | None = None
        self._sketch_from = self._steps_ahead = math.inf
        if plan.tracks_orthogonality(spec):
            self._errors = np.zeros((spec.capacity, spec.capacity), self._small)
            self._sketch_from = plan.sketch_pays_from(spec)
        self._symmetric = spec.purpose is Purpose.FUNCTION and self._errors is not None
        self._subdiagonal, self._cancels = 0.0, True

    def expect(self, steps: float) -> None:
        self._steps_ahead = steps

    def evolve(self) -> Basis:
        if self._symmetric and self.size > _STEPS_THAT_SHOW_SYMMETRY and self.capacity < self.space.dimension:
            return LanczosBasis(self.spec, self._rows, self.size, self._subdiagonal, self._sketched_successor)
        if self.size > self._sketch_from and plan.switch_is_repaid(self.size, self._sketch_from, self._steps_ahead):
            return self._sketched_successor(self.size, orthonormal=True)
        return self

    def rotate(self, matrix: Small, fixed: int = 0) -> None:
        if self._errors is not None:
            size, kept = matrix.shape
            self._errors[:kept, :kept] = matrix.conj().T @ self._errors[:size, :size] @ matrix
        super().rotate(matrix, fixed)

    def _sketched_successor(self, size: int, orthonormal: bool = False) -> Basis:
        if self._strict:
            successor: RandomizedBasis | AdaptiveBasis = RandomizedBasis(self.spec, self._rows)
        else:
            successor = AdaptiveBasis(self.spec, Adaptive(), self._rows)
        successor.negligible = self.negligible
        return successor.adopt(size, orthonormal)

    def _orthogonalize(self, source: Source) -> bool:
        first = self.size - 2 * self.spec.band
        if self._strict and self._cancels and plan.local_pass_pays(self.spec, first):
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
            self._watch_symmetry(self._column, self._loaded_norm, self._scale)
        return grown

    def _watch_symmetry(self, column: Small, norm: float, subdiagonal: float) -> None:
        if self.size > 1:
            self._symmetric = mirrors(column, self._subdiagonal, norm, self._eps**0.625)
        self._subdiagonal = subdiagonal

    def _orthogonalize_block(self, block: Rows) -> Small | None:
        if self._errors is not None:
            self._errors[self.size :] = self._errors[:, self.size :] = 0
        return super()._orthogonalize_block(block)

    def _is_last_pass(self, passes: int, measured: Measurement, left: float) -> bool:
        foreseen = self._errors is not None and self._stays_orthogonal(measured.dots / left, measured.norm / left)
        return foreseen or super()._is_last_pass(passes, measured, left)

    def _stays_orthogonal(self, weights: Small, growth: float) -> bool:
        """Book the errors that a projection with these weights leaves, and tell whether they are tolerable."""
        assert self._errors is not None
        size = self.size
        inherited = self._errors[:size, :size] @ weights
        errors = self._errors[: size + 1, size]
        errors[:-1] = self._eps * growth - inherited
        errors[-1] = self._eps * growth**2 + np.vdot(weights, inherited).real
        self._errors[size, :size] = errors[:-1].conj()
        return bool(abs(errors).max() <= self._tolerance)


class LeanBasis(AutoBasis):
    """The same steps as bare NumPy calls, for a basis so small that the interpreter would set the pace.

    A vector of extreme scale, or one that nearly lies in the span, is left to the general step.
    """

    def __init__(self, spec: BasisSpec) -> None:
        super().__init__(spec)
        self._lean_sizes = min(plan.lean_sizes(spec), self.space.dimension)
        self._twice_sizes = math.inf if self._errors is None else plan.sizes_always_projected_twice(spec)
        self._is_real = spec.dtype.kind != "c"
        self._least_share = self._eps**0.5

    def append(self, source: Source) -> Small:
        size, rows = self.size, self._rows
        if size >= self._lean_sizes:
            return super().append(source)
        source = source(0) if callable(source) else source
        vector, old = source.astype(rows.dtype, copy=False), rows[:size]
        weights = old.dot(vector) if self._is_real else old.dot(vector.conj()).conj()
        vector = vector - weights.dot(old)
        removed, left = math.sqrt(abs(np.vdot(weights, weights))), math.sqrt(abs(np.vdot(vector, vector)))
        if not (left > self._least_share * removed and is_safe_norm(left, rows.dtype)):
            return super().append(source)

        column, norm = np.empty(size + 1, self._small), math.hypot(removed, left)
        if size > self._twice_sizes and self._stays_orthogonal(weights / left, norm / left):
            column[:size] = weights
            assert self._errors is not None
            self._errors[size, size] = 0  # unlike the general step, this one divides by a measured norm
        else:
            rest = old.dot(vector) if self._is_real else old.dot(vector.conj()).conj()
            vector -= rest.dot(old)
            np.add(weights, rest, out=column[:size], dtype=self._small)
            before, left = left, math.sqrt(abs(np.vdot(vector, vector)))
            if not 2 * left > before:
                return super().append(source)
            if self._errors is not None:
                self._errors[size] = self._errors[:, size] = 0
        np.multiply(vector, 1 / left, out=rows[size])
        column[size] = left
        if self._symmetric:
            self._watch_symmetry(column, norm, left)
        self.size = size + 1
        return column
