"""Randomized classical Gram-Schmidt (Balabanov and Grigori, 2022). Its sketch degrades as a classical basis does."""

import numpy as np

from ..aliases import Rows
from ..parallel.space import Source
from .rgs import RandomizedBasis


class RandomizedClassicalBasis(RandomizedBasis):
    """Randomized CGS: the weights are inner products of sketches, as if those were exactly orthonormal."""

    name = "rcgs"
    fallback = "rgs"
    restartable = False

    def _orthogonalize(self, source: Source) -> bool:
        size = self.size
        measured = self._load(source, size, self._embedding)
        if self._vanished(measured.norm):
            return False
        coordinates, _, distance = self._qr.split(size, measured.sketch, refine=False)
        if self._built_with is not self.metric_token or self._is_mostly_noise(distance):
            return self._project_fully(measured, 1, size) is not None
        factor = self.factor()
        weights = factor.conj().T @ coordinates
        divisor = float(np.hypot(np.linalg.norm(coordinates - factor @ weights), distance))
        return self._admit_or_end_cycle(self._resketch(size, self._subtract(weights, 0, divisor)), size) is not None

    def _orthogonalize_block(self, block: Rows) -> None:
        return None
