"""Lanczos steps with one full projection each, for bases too short to repay anything cleverer."""

import math

import numpy as np

from ...aliases import Small
from ...parallel.space import Measurement, Source, is_safe_norm
from .. import plan
from ..basis import BasisSpec
from ..cgs2 import TwiceClassicalBasis


class LocalFirstBasis(TwiceClassicalBasis):
    """A projection on the last vectors, then on all until one cancels little.

    Under a Hermitian operator the first takes out everything but rounding errors, so one full pass will do.
    """

    name = "Lanczos with full reorthogonalization"

    def __init__(self, spec: BasisSpec) -> None:
        super().__init__(spec)
        self._window, self._is_real = 2 * spec.band, spec.dtype.kind != "c"
        self._least_share = self._eps**0.5
        self._lean_sizes = self.space.dimension if plan.lean_sizes(spec) >= spec.capacity / 4 else 0

    def append(self, source: Source) -> Small:
        size, rows = self.size, self._rows
        if not 0 < size < self._lean_sizes:
            return super().append(source)
        source = source(0) if callable(source) else source
        vector, old, recent = (
            source.astype(rows.dtype, copy=False),
            rows[:size],
            rows[max(size - self._window, 0) : size],
        )
        local = recent.dot(vector) if self._is_real else recent.dot(vector.conj()).conj()
        vector, column = vector - local.dot(recent), np.zeros(size + 1, self._small)
        column[size - len(local) : size] = local
        for _ in range(2):
            weights = old.dot(vector) if self._is_real else old.dot(vector.conj()).conj()
            vector -= weights.dot(old)
            column[:size] += weights
            left = math.sqrt(np.vdot(vector, vector).real)
            if left * left > np.vdot(weights, weights).real:
                if is_safe_norm(left, rows.dtype) and left > self._least_share * abs(local.item(-1)):
                    np.multiply(vector, 1 / left, out=rows[size])
                    column[size], self.size = left, size + 1
                    return column
                break
        return super().append(source)

    def _orthogonalize(self, source: Source) -> bool:
        first = max(self.size - self._window, 0)
        measured = self._load(source, first)
        if self._vanished(measured.norm):
            return False
        return self._project_until_orthogonal(self._measure(0, self._subtract(measured.dots, first, measured.norm)))

    def _is_last_pass(self, passes: int, measured: Measurement, left: float) -> bool:
        return left > 0.9999 * measured.norm or super()._is_last_pass(passes, measured, left)
