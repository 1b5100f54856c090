"""Rational block Krylov spaces (Ruhe, 1984), whose poles follow the Ritz values (Druskin and Simoncini, 2011).

Whatever the poles are, the projected pencil comes from inner products with the vectors as they are stored.
"""

import numpy as np

from ..aliases import Rows, Small
from ..orthogonalization.basis import Basis
from ..orthogonalization.helpers.factors import invert_triangular
from ..parallel.space import Embedding
from ..validation import double
from .galerkin import Projection, Spectra
from .sides import Side

#: A pole is taken to be real if it is this much nearer to the axis than to the spectrum.
_NEARLY_REAL = 0.35


class RationalSpace:
    """The span of the products of ``block`` with ever more of the factors A and (A - pole)⁻¹, where A stands for E⁻¹A.

    Rounding in the solves and in the basis does no harm, and a Hermitian pencil stays Hermitian. The residual is
    measured through a sketch. With real data a complex pole brings its conjugate, and the vectors stay real. ``basis``
    keeps them independent, and ``rows``, which may be its own storage, holds them.
    """

    def __init__(self, side: Side, basis: Basis, rows: Rows, embedding: Embedding, block: Rows) -> None:
        self._side = side
        self._space = side.space
        self._basis = basis
        self._rows = rows
        self._embedding = embedding
        small = double(side.dtype)
        # Without symmetry, new vectors must meet the images of the old ones.
        self._images = None if side.is_hermitian else np.empty_like(rows)
        self._stiffness, self._mass = np.zeros((2, len(rows), len(rows)), small)
        self._sketches = np.zeros((2, len(rows), embedding.rows), small)
        self._poles: list[complex] = []
        self._projected = self.steps = self.iterations = 0
        self._start = self._extend(block)
        self._given = self._space.sketch(embedding, side.times_mass(block)).T
        self._tip = self._forward_tip = rows[: self.steps]
        self.band = self.steps
        self._room = 2 * self.steps

    @property
    def invariant(self) -> bool:
        """Whether a step has found nothing new."""
        return not len(self._tip) or self.steps == self._space.dimension

    @property
    def can_step(self) -> bool:
        return not self.invariant and min(self.steps + self._room, self._space.dimension + 1) <= len(self._rows)

    def grow(self, count: int, spectra: Spectra | None) -> None:
        """Solve for about ``count`` vectors with a new pole, or without Ritz values, with zero and infinity in turn."""
        pole = 0.0 if spectra is None else _next_pole(*spectra, self._poles)
        paired = bool(pole.imag) and self._side.dtype.kind != "c"
        self._room = self.band * (2 if paired or spectra is None else 1)
        for _ in range(max(count // self.band // (2 if spectra is None else 1), 1)):
            if not self.can_step:
                break
            if spectra is None:
                self._forward_tip = self._step(self._side.operator.on_rows(self._forward_tip))
            solved = self._side.solve_shifted(pole, self._side.times_mass(self._tip))
            before = self.steps
            self._tip = self._step(np.vstack([solved.real, solved.imag]) if paired else solved)
            added = self.steps - before
            self._poles += [pole, pole.conjugate()] * (added // 2) if paired else [pole] * added

    def project(self) -> Projection:
        """Return the side in coordinates that are orthonormal in the inner product of E, if E defines one."""
        self._meet_new_vectors()
        size = self.steps
        stiffness, mass = self._stiffness[:size, :size], self._mass[:size, :size]
        try:
            factor = np.linalg.cholesky(mass).conj().T
            weights = invert_triangular(factor)
            matrix = weights.conj().T @ stiffness @ weights
            matrix = (matrix + matrix.conj().T) / 2 if self._side.is_hermitian else matrix
        except np.linalg.LinAlgError:
            factor = weights = np.eye(size)
            matrix = np.linalg.lstsq(mass, stiffness)[0]
        images, masses = (sketches[:size].T @ weights for sketches in self._sketches)

        def combine(coordinates: Small) -> Rows:
            rows = np.empty((coordinates.shape[1], self._space.n), self._rows.dtype)
            self._space.transform((weights @ coordinates).T, self._rows[:size], rows)
            return rows

        return Projection(matrix, factor[:, : len(self._start)] @ self._start, images, masses, self._given, combine)

    def _step(self, block: Rows) -> Rows:
        """Add what is new in a block, and return the last of that, from which to go on."""
        before = self.steps
        self._extend(block)
        self.iterations += self.steps - before
        return self._rows[max(before, self.steps - self.band) : self.steps]

    def _extend(self, block: Rows) -> Small:
        columns = self._basis.extend(block)
        for index in range(self.steps, self._basis.size):
            self._rows[index] = self._basis.vector(index)
        self.steps = self._basis.size
        return columns

    def _meet_new_vectors(self) -> None:
        """Border the projected pencil, and the sketches of A V and E V, for all vectors since the last time."""
        side, space, first, size = self._side, self._space, self._projected, self.steps
        if first == size:
            return
        V = self._rows[:size]
        new = self._rows[first:size]
        self._projected = size
        images = side.A.on_rows(new)
        masses = side.times_mass(new)
        self._sketches[:, first:size] = [space.sketch(self._embedding, rows) for rows in (images, masses)]
        if not side.mass_is_hermitian:
            images = side.over_mass(images)
            masses = new
        for matrix, rows in ((self._stiffness, images), (self._mass, masses)):
            matrix[:size, first:size] = space.inner(V, rows)
            matrix[first:size, :first] = matrix[:first, first:size].conj().T
        if self._images is not None:
            self._images[first:size] = images
            self._stiffness[first:size, :first] = space.inner(self._images[:first], new).conj().T


def _next_pole(own: Small, opposite: Small, poles: list[complex]) -> complex:
    """Return the point of the mirrored opposite spectrum at which a space solves shifted systems worst.

    ``own`` and ``opposite`` are the Ritz values of the two sides, and ``poles`` has one entry for each vector that a
    solve has added. The residual for the shift z is a multiple of Π(z - pole) / Π(z - own value).
    """
    candidates = -opposite.conj()
    distances = abs(candidates[:, None] - own)
    logarithms = np.log(abs(candidates[:, None] - np.array(poles))).sum(axis=1) - np.log(distances).sum(axis=1)
    worst = np.argmax(np.nan_to_num(logarithms, nan=-np.inf))
    pole = complex(candidates[worst])
    return pole.real if abs(pole.imag) <= _NEARLY_REAL * distances[worst].min() else pole
