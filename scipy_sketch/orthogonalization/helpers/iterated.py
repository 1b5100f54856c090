"""Classical Gram-Schmidt that projects again only if it must (Daniel, Gragg, Kaufman and Stewart, 1976).

A pass hands the errors of the basis on to the new vector, times what it removes over what it leaves. So a first pass is
the last only if it removes next to nothing, and the basis stays orthonormal to rounding error.
"""

import numpy as np

from ...aliases import Rows, Small, Vector
from ...parallel.space import Source, is_safe_norm
from ..basis import BasisSpec
from ..cgs2 import TwiceClassicalBasis
from .factors import length


class IteratedBasis(TwiceClassicalBasis):
    """Starts each step with a projection on the last ``window`` vectors, if that is not zero.

    Under a Hermitian operator two blocks take out all but rounding errors, so that one full pass will do. While the
    work is light the interpreter sets the pace, and steps are bare NumPy calls.
    """

    #: The most that a single pass may remove, relative to what it leaves. Near 1, errors compound from step to step.
    _most_removed = 0.01
    _name_with_window = "Lanczos with full reorthogonalization"

    def __init__(self, spec: BasisSpec, rows: Rows | None = None, window: int = 0) -> None:
        self.name = self._name_with_window if window else self.name
        super().__init__(spec, rows)
        self._window = window
        self._is_real = spec.dtype.kind != "c"
        self._least_share = self._eps**0.5

    def append(self, source: Source) -> Small:
        if 0 < self.size < self.space.dimension and self.space.is_light((self.size - self._oldest) * self.space.n):
            source = source(0) if callable(source) else source
            column = self._append_directly(source.astype(self._rows.dtype, copy=False))
            if column is not None:
                return column
        return super().append(source)

    def _append_directly(self, vector: Vector) -> Small | None:
        """Take the usual step. A vector of extreme scale, or one that nearly lies in the span, gives None."""
        size = self.size
        column = np.zeros(size + 1, self._small)
        if self._window:
            vector = self._remove(max(size - self._window, 0), vector, column)[0]
        for passes in range(2):
            vector, weights = self._remove(self._oldest, vector, column)
            left = length(vector)
            if left > 0 and self._is_last_pass(passes, weights, left):
                break
        else:
            return None
        if not (is_safe_norm(left, vector.dtype) and left > self._least_share * length(column)):
            return None
        np.multiply(vector, 1 / left, out=self._rows[size])
        column[size] = left
        self.size += 1
        return column

    def _remove(self, first: int, vector: Vector, column: Small) -> tuple[Vector, Small]:
        """Return a vector less its projection on the rows from ``first`` on, and the weights, which are booked."""
        rows = self._rows[first : self.size]
        weights = rows.dot(vector) if self._is_real else rows.dot(vector.conj()).conj()
        column[first:-1] += weights
        return vector - weights.dot(rows), weights

    def _is_last_pass(self, passes: int, weights: Small, left: float) -> bool:
        return length(weights) < (1 if passes else self._most_removed) * left

    def _orthogonalize(self, source: Source) -> bool:
        if not self._window:
            return super()._orthogonalize(source)
        first = max(self.size - self._window, 0)
        measured = self._load(source, first)
        if self._vanished(measured.norm):
            return False
        return self._project_until_orthogonal(self._measure(0, self._subtract(measured.dots, first, measured.norm)))
