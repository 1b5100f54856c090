"""Classical Gram-Schmidt, twice: orthonormal to rounding error (Giraud, Langou, Rozložník and van den Eshof, 2005)."""

import math

import numpy as np

from ..aliases import Rows, Small
from ..parallel.space import Measurement, Source, is_safe_norm
from ..rounding import MANY_ROUNDINGS
from .basis import MAX_PASSES, Basis, Mix
from .helpers.factors import cholesky_factor, invert_triangular, length


class TwiceClassicalBasis(Basis):
    """Two classical projections, in two reductions."""

    name = "cgs2"
    fallback: str | None = None
    restartable = True

    def true_factor(self) -> Small | None:
        return self.factor()

    @property
    def _oldest(self) -> int:
        """The index of the first vector that a pass projects on."""
        return 0

    def _orthogonalize(self, source: Source) -> bool:
        return self._project_until_orthogonal(self._load(source, self._oldest))

    def _project_until_orthogonal(self, measured: Measurement) -> bool:
        for passes in range(MAX_PASSES):
            if self._vanished(measured.norm):
                break
            # Pythagoras gives the norm that is left, and spares a reduction.
            left = math.sqrt(max(measured.norm**2 - length(measured.dots) ** 2, self._eps * measured.norm**2))
            last = self._is_last_pass(passes, measured.dots, left)
            mix = self._subtract(measured.dots, self._oldest, left)
            if last:
                self._apply(mix)
                return not self._vanished(1.0)
            measured = self._measure_all(mix)
        return False

    def _measure_all(self, mix: Mix) -> Measurement:
        return self._measure(self._oldest, mix)

    def _is_last_pass(self, passes: int, weights: Small, left: float) -> bool:
        """Tell whether a projection with these weights, which leaves this norm, needs no other after it."""
        return (passes > 0 or not self.size) and left > length(weights)

    def _orthogonalize_block(self, block: Rows) -> Small | None:
        size = self.size
        end = self.size + len(block)
        old = self._rows[:size]
        new = self.space.load(block, self._rows[size:end])
        columns = np.eye(end, len(block), -size, self._small)
        for _ in range(2):
            weights = self.space.inner(old, new)
            self.space.transform(-weights.T, old, new, add=True)
            factor = cholesky_factor(self.space.inner(new, new), self._eps**0.75)
            if factor is None or not all(is_safe_norm(abs(entry), new.dtype) for entry in factor.diagonal()):
                return None
            if (abs(factor.diagonal()) < MANY_ROUNDINGS * self.negligible * np.linalg.norm(weights, axis=0)).any():
                return None
            self.space.transform(invert_triangular(factor).T, new, new)
            columns[:size] += weights @ columns[size:]
            columns[size:] = factor @ columns[size:]
        return columns
