"""Polynomial block Krylov spaces, with a sketch (Palitta, Schweitzer and Simoncini, 2025), and extended ones
(Simoncini, 2007). In both the relation of Arnoldi holds, so small matrices give the residual.
"""

import numpy as np

from ..aliases import Rows, Small
from ..krylov.arnoldi import Arnoldi
from ..orthogonalization.basis import Basis
from .galerkin import Projection, Spectra
from .sides import Side


class PolynomialSpace(Arnoldi):
    """span(C, A C, A² C, ...), which is block Arnoldi as it stands."""

    def __init__(self, side: Side, basis: Basis, block: Rows) -> None:
        super().__init__(side.operator, basis)
        self._start = self.start(block)
        self.band = self.basis.size

    def grow(self, count: int, spectra: Spectra | None) -> None:
        """Take this many more steps, which do not depend on the Ritz values."""
        self.expand(self.steps + count)

    def project(self) -> Projection:
        """Return the side in whitened coordinates, in which the relation of Arnoldi gives the residual."""
        factor = self.basis.factor().copy()
        steps = self.steps
        images = self.projection(factor)
        given = factor[:, : len(self._start)] @ self._start

        def combine(coordinates: Small) -> Rows:
            return self.combine(coordinates, factor)

        return Projection(images[:steps], given[:steps], images, np.eye(*images.shape), given, combine)


class ExtendedSpace(PolynomialSpace):
    """span(C, A⁻¹ C, A C, A⁻² C, ...).

    Each block has a forward and a backward half. The images of the forward half give its coefficients, as in
    Arnoldi. Those of the backward half lie in the space already, and are found by projection,
    which needs a basis that is orthonormal as it is stored.
    """

    def __init__(self, side: Side, basis: Basis, block: Rows) -> None:
        super().__init__(side, basis, block)
        self._inverse = side.inverse
        self._middle = self.basis.size
        self.basis.extend(self._inverse.on_rows(self._vectors(0, self._middle)))
        self.band = self.basis.size

    @property
    def can_step(self) -> bool:
        basis = self.basis
        return self.steps < basis.size and min(2 * basis.size - self.steps, basis.space.dimension + 1) <= basis.capacity

    def expand(self, steps: int) -> None:
        while self.steps < steps and self.can_step:
            self.basis = basis = self.basis.evolve()
            first, middle, end = self.steps, self._middle, basis.size
            backward = self._vectors(middle, end)
            columns = basis.extend(self.operator.on_rows(self._vectors(first, middle)))
            self._L[: basis.size, first:middle] = columns
            self._middle = basis.size
            if len(backward):
                basis.extend(self._inverse.on_rows(backward))
                self._L[: basis.size, middle:end] = basis.express(self.operator.on_rows(backward))
            self.steps = end
            self.iterations = self.iterations + end - first

    def _vectors(self, first: int, end: int) -> Rows:
        rows = [self.basis.vector(index) for index in range(first, end)]
        return np.array(rows, self.basis.spec.dtype).reshape(end - first, self.basis.space.n)
