"""Modified Gram-Schmidt. Done once, it loses orthogonality with the condition number (Björck, 1967)."""

import numpy as np

from ..parallel.space import Source
from .basis import MAX_PASSES, Basis


class ModifiedBasis(Basis):
    """Projections on one vector after another, each with a reduction of its own."""

    name = "mgs"
    _passes = 1

    def _orthogonalize(self, source: Source) -> bool:
        norm = self._load(source, self.size).norm
        for passes in range(1, MAX_PASSES):
            if self._vanished(norm):
                return False
            before = norm
            norm = self._project()
            cancelled = 2 * norm < before and (passes > 1 or self._is_mostly_noise(norm))
            if passes >= self._passes and not cancelled and not self._vanished(norm):
                self._apply(self._divide(norm))
                return True
        return False

    def _project(self) -> float:
        size = self.size
        weight = 0.0
        mix = None
        for index in range(size):
            # A step of this length picks one vector and the free row.
            pair = self._rows[index : size + 1 : size - index]
            weight = self.space.sweep(pair, mix=mix).dots[0]
            self._column[index] += self._scale * weight
            mix = np.array([-weight, 1]), pair
        return self.space.sweep(self._span(size), mix=mix).norm


class TwiceModifiedBasis(ModifiedBasis):
    """Two rounds of modified Gram-Schmidt: orthonormal to rounding error."""

    name = "mgs2"
    fallback = None
    restartable = True
    _passes = 2
