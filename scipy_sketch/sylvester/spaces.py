"""Polynomial and extended block Krylov spaces behind one interface."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi
from ..orthogonalization.basis import Basis
from ..orthogonalization.registry import orthonormal_as_stored
from .sides import Side


class PolynomialSpace(Arnoldi):
    """span(C, A C, A² C, ...), which is block Arnoldi as it stands."""

    def __init__(self, side: Side, basis: Basis) -> None:
        super().__init__(side.operator, basis)


class ExtendedSpace(Arnoldi):
    """span(C, A⁻¹ C, A C, A⁻² C, ...).

    Each block has a forward and a backward half. The images of the forward half give its coefficients, as in
    Arnoldi. Those of the backward half lie in the space already, and are found by projection.
    """

    def __init__(self, side: Side, basis: Basis) -> None:
        # Projections need a basis that is orthonormal as it stands.
        super().__init__(side.operator, orthonormal_as_stored(basis))
        self._inverse = side.inverse
        self._middle = 0

    @property
    def can_step(self) -> bool:
        basis = self.basis
        return self.steps < basis.size and min(2 * basis.size - self.steps, basis.space.dimension + 1) <= basis.capacity

    def start(self, vectors: Any) -> NDArray[Any]:
        coefficients = super().start(vectors)
        self._middle = self.basis.size
        self.basis.extend(self._inverse.on_rows(self._vectors(0, self._middle)))
        return coefficients

    def expand(self, steps: int) -> None:
        while self.steps < steps and self.can_step:
            self.basis = basis = self.basis.evolve()
            first, middle, end = self.steps, self._middle, basis.size
            backward = self._vectors(middle, end)
            columns = basis.extend(self.operator.on_rows(self._vectors(first, middle)))
            self._L[: basis.size, first:middle], self._middle = columns, basis.size
            if len(backward):
                basis.extend(self._inverse.on_rows(backward))
                self._L[: basis.size, middle:end] = basis.express(self.operator.on_rows(backward))
            self.steps, self.iterations = end, self.iterations + end - first

    def _vectors(self, first: int, end: int) -> NDArray[Any]:
        rows = [self.basis.vector(index) for index in range(first, end)]
        return np.array(rows, self.basis.spec.dtype).reshape(end - first, self.basis.space.n)
