"""Gram-Schmidt on the last two vectors alone, for as long as the operator bears out that those suffice.

A multiple of a Hermitian operator plus a shift does. The basis is treated as orthonormal: it loses that in finite
precision, but the approximation of f(A)b does not suffer (Druskin, Greenbaum and Knizhnerman, 1998).
"""

from collections.abc import Callable

import numpy as np

from ...aliases import Rows, Small
from ...parallel.space import Source
from ..basis import Basis, BasisSpec
from .iterated import IteratedBasis


class SymmetryTest:
    """Whether each Hessenberg column has been tridiagonal, and as large above the diagonal as the last was below."""

    def __init__(self, has_held: bool) -> None:
        self.has_held = has_held
        self._subdiagonal = 0.0

    def passes(self, column: Small, tolerance: float) -> bool:
        sizes = abs(column)
        if len(sizes) > 2:
            defect = max(sizes[:-3].max(initial=0), abs(sizes[-3] - self._subdiagonal))
            self.has_held &= bool(defect <= tolerance * np.hypot.reduce(sizes))
        self._subdiagonal = sizes[-1]
        return self.has_held


class TruncatedBasis(IteratedBasis):
    """Takes over the first ``size`` vectors in ``rows``, and hands its own to a ``successor`` if the symmetry fails."""

    name = "Lanczos"
    _most_removed = 1  # errors leave the window with their vectors

    def __init__(
        self, spec: BasisSpec, rows: Rows, size: int, test: SymmetryTest, successor: Callable[[int], Basis]
    ) -> None:
        super().__init__(spec, rows)
        self.size = size
        self._test, self._successor = test, successor

    def append(self, source: Source) -> Small:
        column = super().append(source)
        if column[-1] and not self._test.passes(column, self._eps**0.5):
            # A long Lanczos basis may no longer be independent, and then no other strategy can take it over.
            self.exhausted = Basis.true_factor(self) is None
        return column

    def evolve(self) -> Basis:
        return self if self._test.has_held or self.exhausted else self._successor(self.size)

    @property
    def _oldest(self) -> int:
        return max(self.size - 2, 0)
