"""The null space, which a preconditioner stirs into the solution of a singular system.

A plain Krylov method only adds vectors in the range of A to its start. For a Hermitian A, the same solution follows
from any other by taking the null vectors out of the change. So these must be found, or ruled out.
"""

import functools
from collections.abc import Callable

import numpy as np

from ...aliases import Indices, Rows, Vector
from ...operators.products import Operator
from ...parallel.space import Space
from ...rounding import FEW_ROUNDINGS, epsilon
from ...session import Session
from ...validation import as_generator, working_dtype
from ..meter import Meter
from .climbing import Ending, Ladder

#: Takes the null vectors out of a vector, in place.
Projection = Callable[[Vector], object]

#: A vector of entries near one has about a unit component along any null vector, and under this only by this chance.
_UNLIKELY = 0.02
#: An error tends to fall by this much less than its residual.
_LAG_OF_THE_ERROR = 100
#: A free solid has this many null vectors. Each costs a solve to find.
_MOST_VECTORS = 6
_MOST_ROUNDS = 16


class UnknownNullSpace(Exception):
    """The matrix is singular, in a way that cannot be undone."""


class NullSpace:
    """That of the matrix of a ladder. Where dominance does not tell, it takes further solves, with these products."""

    def __init__(self, session: Session, ladder: Ladder, A: Operator, most_products: float) -> None:
        self._session, self._ladder, self._A, self._most_products = session, ladder, A, most_products
        self._projection: Projection | None = None

    def projection(self) -> Projection | None:
        """Return None if there is no null vector, or raise `UnknownNullSpace`."""
        if self._projection is None and not self._ladder.is_known_regular:
            self._projection = self._find()
            self._ladder.is_known_regular = self._projection is None
        return self._projection

    def _find(self) -> Projection | None:
        anatomy = self._ladder.anatomy
        parts = anatomy.floating_parts
        if parts is not None and not len(parts):
            return None
        if parts is not None and anatomy.is_hermitian and self._are_constant(parts):
            return functools.partial(_remove_means, parts)
        rows = np.zeros((0, self._A.space.n), self._A.dtype)
        projection = None
        while (vector := self._null_vector(len(rows), projection)) is not None:
            if not anatomy.is_hermitian or len(rows) == _MOST_VECTORS:
                raise UnknownNullSpace
            rows = np.vstack([rows, vector / self._A.space.norm(vector)])
            projection = functools.partial(_remove_rows, self._A.space, rows)
        return projection

    def _are_constant(self, parts: Indices) -> bool:
        traits = self._ladder.anatomy.traits
        return bool((abs(traits.matrix @ np.sign(parts)) <= _UNLIKELY * abs(traits.centres)).all())

    def _null_vector(self, seed: int, known: Projection | None) -> Vector | None:
        """Solve A z = 0 from a random start. What no correction takes away is a null vector."""
        ladder, A, space = self._ladder, self._A, self._A.space
        traits = self._session.traits
        sizes = abs(traits.centres)
        scales = np.sqrt(np.where(sizes > 0, sizes, traits.largest(sizes) or 1.0))
        rounding = FEW_ROUNDINGS * epsilon(working_dtype(traits.matrix.dtype))
        generator = as_generator([self._session.ranks.rank, seed, 0x2E80])
        # Most null vectors are positive, and the mean makes sure of those.
        z = ((1 + 2 * space.random(generator, A.dtype)) / scales).astype(A.dtype)
        meter = Meter(self._session, A, None, self._most_products)
        for _ in range(_MOST_ROUNDS):
            if known is not None:
                known(z)
            size = space.norm(scales * z)
            if size < _UNLIKELY or ladder.rung is None:
                return None
            image = A(z)
            defect = space.norm(image / scales)
            if defect <= rounding * size:
                return z
            gain = max(_UNLIKELY / size / _LAG_OF_THE_ERROR, rounding * size / defect / FEW_ROUNDINGS)
            norm = space.norm(image)
            correction, ending = ladder.correct(image, norm, gain, meter)
            if space.norm(A(z - correction)) < norm:
                z -= correction
            elif ending is not Ending.MOVED:
                break
        # No rung makes headway on it, so it may be a null vector that rounding errors blur.
        return z if meter.interruption is None else None


def _remove_means(parts: Indices, vector: Vector) -> None:
    for values in (vector.real, vector.imag) if vector.dtype.kind == "c" else (vector,):
        means = np.bincount(parts, values) / np.maximum(np.bincount(parts), 1)
        means[0] = 0
        values -= means[parts]


def _remove_rows(space: Space, rows: Rows, vector: Vector) -> None:
    for _ in range(2):
        space.transform(-space.inner(rows, vector[None])[:, 0], rows, vector, add=True)
