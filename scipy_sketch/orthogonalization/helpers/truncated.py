"""Projections on the last two vectors alone, for as long as the operator bears out that those suffice."""

from collections.abc import Callable

import numpy as np

from ...aliases import Rows, Small
from ...parallel.space import Source
from ..basis import Basis, BasisSpec
from .window import WindowedBasis


class TruncatedBasis(WindowedBasis):
    """A Lanczos basis, which `auto` takes while the operator acts as a Hermitian one.

    A multiple of a Hermitian operator plus a shift does too. The basis is treated as orthonormal: it
    loses that in finite precision, but the approximation of f(A)b is known not to suffer.
    """

    name = "Lanczos"

    def __init__(
        self, spec: BasisSpec, rows: Rows, size: int, subdiagonal: float, successor: Callable[[int], Basis]
    ) -> None:
        super().__init__(spec, rows)
        self.size = size
        self._open_window(2)
        self._subdiagonal, self._successor = subdiagonal, successor
        self._refuted = False

    def true_factor(self) -> Small:
        return self.factor()

    def evolve(self) -> Basis:
        return self._successor(self.size) if self._refuted and not self.exhausted else self

    def _orthogonalize(self, source: Source) -> bool:
        measured = self._project_locally(self._load(source, self._first))
        if measured is None:
            return False
        self._slide(measured)
        if self.size > 1 and not mirrors(self._column, self._subdiagonal, self._loaded_norm, self._eps**0.5):
            self._refuted = True
            # A long Lanczos basis may no longer be independent, and then no other strategy can take it over.
            self.exhausted = Basis.true_factor(self) is None
        self._subdiagonal = self._scale
        return True


def mirrors(column: Small, subdiagonal: float, norm: float, tolerance: float) -> bool:
    """Tell whether a Hessenberg column is tridiagonal, and as large above the diagonal as the last was below."""
    beyond = np.abs(column[:-3]).max(initial=0)
    return bool(max(beyond, abs(abs(column[-3]) - subdiagonal)) <= tolerance * norm)
