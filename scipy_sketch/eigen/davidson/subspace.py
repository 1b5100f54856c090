"""A basis that any vectors may extend, with its images under A and M and the projections of both.

The basis is orthonormal in the inner product of M, to a few hundred roundings. Its Gram matrix takes up the rest.
Each block is made orthonormal by the eigenvectors of its own Gram matrix
(Stathopoulos and Wu, 2002), which unlike a Cholesky factor exist for any block.
"""

import numpy as np
import scipy.linalg as la

from ...aliases import Reals, Rows, Small
from ...operators.products import Operator
from ...orthogonalization.helpers.weighted import IndefiniteWeight
from ...parallel.kernels import add_multiple
from ...parallel.space import Space, is_safe_norm
from ...rounding import MANY_ROUNDINGS, epsilon
from ...validation import double

#: One pass for a block that is nearly dependent, one for what that leaves in the basis, and one to confirm it.
_MOST_PASSES = 3


class Subspace:
    """Holds up to ``capacity`` vectors. All are orthogonal to the ``constraints``, which must be independent.

    The first ``locked`` vectors are taken for eigenvectors, and act as further constraints on the others.
    """

    def __init__(self, A: Operator, M: Operator | None, capacity: int, constraints: Rows | None = None) -> None:
        self.A, self.M, self.space = A, M, A.space
        self._eps = epsilon(A.dtype)
        count = 0 if constraints is None else len(constraints)
        # The constraints come first in these two, so that one pass takes them out with the basis.
        self._rows = np.empty((count + capacity, self.space.n), A.dtype)
        self._weighted = self._rows if M is None else np.empty_like(self._rows)
        self._images = np.empty((capacity, self.space.n), A.dtype)
        self._projection, self._gram = np.zeros((2, capacity, capacity), double(A.dtype))
        self.size = self.locked = self._fixed = 0
        if constraints is not None:
            self._fixed = self._append(constraints).shape[1]

    @property
    def rows(self) -> Rows:
        return self._rows[self._fixed : self._fixed + self.size]

    @property
    def constraints(self) -> Rows | None:
        """An orthonormal basis of them."""
        return self._rows[: self._fixed] if self._fixed else None

    @property
    def mass_images(self) -> Rows:
        """The images under M."""
        return self._weighted[self._fixed : self._fixed + self.size]

    @property
    def images(self) -> Rows:
        """The images under A."""
        return self._images[: self.size]

    def extend(self, block: Rows) -> int:
        """Add the directions of a block that are new, and return their number."""
        overlaps = self._append(block)[self._fixed :]
        new = slice(self.size, len(overlaps))
        if overlaps.shape[1]:
            self.size = new.stop
            self.images[new] = self.A.on_rows(self.rows[new])
            _set_columns(self._gram, new, overlaps)
            _set_columns(self._projection, new, self.space.inner(self.rows, self.images[new]))
        return overlaps.shape[1]

    def ritz_pairs(self, locked: int) -> tuple[Reals, Small]:
        """Return the Ritz values, and their coordinates as columns. So many leading vectors stay as they are."""
        values = self._projection.diagonal()[: self.size].real / self._gram.diagonal()[: self.size].real
        vectors = np.eye(self.size, dtype=self._gram.dtype)
        free = slice(locked, self.size)
        if locked < self.size:
            solver = la.lapack.zhegvd if vectors.dtype.kind == "c" else la.lapack.dsygvd
            values[free], vectors[free, free], failed = solver(self._projection[free, free], self._gram[free, free])
            if failed or not np.isfinite(values).all():
                raise la.LinAlgError("LAPACK found no eigenvalues of the projected matrix.")
        return values, vectors

    def overlaps(self, left: Small, right: Small) -> Small:
        """Return the inner products of vectors with these coordinates."""
        return left.conj().T @ self._gram[: self.size, : self.size] @ right

    def combine(self, coordinates: Small, rows: Rows | None = None) -> Rows:
        """Return the vectors with some coordinates in the basis, or in other rows."""
        result = np.empty((coordinates.shape[1], self.space.n), self.A.dtype)
        self.space.transform(coordinates.T, self.rows if rows is None else rows, result)
        return result

    def residuals(self, values: Reals, coordinates: Small) -> tuple[Rows, Rows]:
        """Return A x - θ M x within the constraints, and M x, for some Ritz pairs that are not locked."""
        free = slice(self.locked, None)
        weighted = self.combine(coordinates[free], self.mass_images[free])
        residuals = self.combine(coordinates[free], self.images[free])
        for residual, value, row in zip(residuals, values.tolist(), weighted, strict=True):
            add_multiple(residual, -value, row, False)
        return self.without_reactions(residuals, self.locked), weighted

    def without_reactions(self, forces: Rows, count: int = 0) -> Rows:
        """Take out in place what only holds a vector orthogonal to the constraints, and to so many of the basis."""
        return _project(self.space, forces, self._rows, self._weighted, self._fixed + count)

    def without_overlap(self, vectors: Rows) -> Rows:
        """Make vectors orthogonal to the constraints and the basis, in place."""
        return _project(self.space, vectors, self._weighted, self._rows, self._fixed + self.size)

    def compress(self, coordinates: Small, locked: int) -> None:
        """Keep the orthonormal vectors with these coordinates. None of them is multiplied again."""
        kept = slice(coordinates.shape[1])
        for rows in (self.rows, self.images) if self.M is None else (self.rows, self.images, self.mass_images):
            self.space.transform(coordinates.T, rows, rows[kept])
        old = slice(self.size)
        for matrix in (self._gram, self._projection):
            matrix[kept, kept] = coordinates.conj().T @ matrix[old, old] @ coordinates
        self.size, self.locked = kept.stop, locked

    def clear(self) -> None:
        self.size = self.locked = 0

    def _append(self, block: Rows) -> Small:
        """Store an orthonormal basis of what is new in a block. Return the inner products of all rows with that."""
        space, old = self.space, self._fixed + self.size
        end = old + len(block)
        self._rows[old:end] = block
        for done in range(_MOST_PASSES):
            new = self._rows[old:end]
            normalize_rows(space, new)
            self.without_overlap(new)
            if self.M is not None:
                self._weighted[old:end] = self.M.on_rows(new)
            products = space.inner(self._rows[:end], self._weighted[old:end])
            turn, growth = _orthonormalizer(products[old:], self._eps)
            errors = np.maximum(abs(products[:old] @ turn).max(axis=0, initial=0), growth * self._eps)
            is_sound = errors <= (self._eps**0.5 if done else MANY_ROUNDINGS * self._eps)
            if done == _MOST_PASSES - 1:
                turn = turn[:, is_sound]
            for rows in (self._rows,) if self.M is None else (self._rows, self._weighted):
                space.transform(turn.T, rows[old:end], rows[old : old + turn.shape[1]])
            end = old + turn.shape[1]
            if is_sound.all():
                break
        return np.vstack([products[:old] @ turn, turn.conj().T @ products[old:] @ turn])


def norms(space: Space, rows: Rows) -> Reals:
    """Return the 2-norms of vectors of any scale, mostly in one reduction."""
    sizes = space.row_norms(rows)
    if all(is_safe_norm(size, rows.dtype) for size in sizes.tolist()):
        return sizes
    return np.array([space.norm(row) for row in rows])


def normalize_rows(space: Space, rows: Rows) -> None:
    sizes = norms(space, rows)
    rows /= np.where(sizes > 0, sizes, 1)[:, None].astype(rows.real.dtype)


def _project(space: Space, vectors: Rows, tests: Rows, directions: Rows, count: int) -> Rows:
    if count:
        space.transform(-space.inner(tests[:count], vectors).T, directions[:count], vectors, add=True)
    return vectors


def _orthonormalizer(gram: Small, eps: float) -> tuple[Small, Reals]:
    """Return coordinates that make vectors with a Gram matrix orthonormal, and how much each magnifies its errors."""
    squares = gram.diagonal().real
    if not np.isfinite(gram).all() or squares.min(initial=0) < 0:
        raise IndefiniteWeight
    scales = np.diag(np.where(squares > 0, squares, 1) ** -0.5)[:, squares > 0]
    values, vectors = np.linalg.eigh(scales.T @ gram @ scales)
    if values.min(initial=0) < -(eps**0.25):
        raise IndefiniteWeight
    values = np.maximum(values, eps)
    return scales @ vectors / np.sqrt(values), 1 / values


def _set_columns(matrix: Small, columns: slice, values: Small) -> None:
    """Set the last columns of a Hermitian matrix, and their mirror image."""
    matrix[: len(values), columns] = values
    matrix[columns, : len(values)] = values.conj().T
