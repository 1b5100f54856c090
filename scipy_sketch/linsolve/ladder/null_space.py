"""The null space, which a preconditioner stirs into the solution of a singular system.

A plain Krylov method only adds vectors in the range of A to its start. For a Hermitian A, the same solution follows
from any other by taking the null vectors out of the change. So these must be found, or ruled out.
"""

import contextlib

import numpy as np

from ...aliases import Indices, Vector
from ...operators.dominance import remove_means
from ...operators.products import Operator
from ...rounding import FEW_ROUNDINGS, epsilon
from ...session import Session
from ...validation import as_generator, working_dtype
from ..meter import Meter
from .climbing import Ending, Ladder

#: A vector of entries near one has about a unit component along any null vector, and under this only by this chance.
_UNLIKELY = 0.02
#: An error tends to fall by this much less than its residual.
_LAG_OF_THE_ERROR = 100
#: A free solid has this many null vectors. Each costs a solve to find.
_MOST_VECTORS = 6
_MOST_ROUNDS = 16
#: The search for one vector may take this many times the products of the solve, and some more.
_LONGEST_SEARCH = 3
_SPARE_PRODUCTS = 300


class UnknownNullSpace(Exception):
    """The matrix is singular in a way that cannot be undone, or finding out would cost too much."""


class _SearchIsOver(Exception):
    """No rung or no product is left for it."""


class NullSpace:
    """That of the matrix of a ladder. Where dominance does not tell, it takes further solves."""

    def __init__(self, session: Session, ladder: Ladder, A: Operator) -> None:
        self._session, self._ladder, self._A = session, ladder, A
        self._parts: Indices = np.zeros(0, np.intp)
        self._rows = np.zeros((0, A.space.n), A.dtype)
        self._is_complete = ladder.is_known_regular

    def is_empty(self, solve: float, left: float) -> bool:
        """Search, after a ``solve`` of some products and with some ``left``, and tell whether nothing is found.

        It may raise `UnknownNullSpace`.
        """
        if not self._is_complete:
            with contextlib.suppress(_SearchIsOver):
                self._search(Meter(self._session, self._A, None, left), _LONGEST_SEARCH * solve + _SPARE_PRODUCTS)
                self._is_complete = True
        is_empty = not (len(self._parts) or len(self._rows))
        self._ladder.is_known_regular = is_empty and self._is_complete
        return is_empty

    def remove_from(self, vector: Vector) -> None:
        """Take the null vectors out of a vector, in place."""
        space = self._A.space
        if len(self._parts):
            remove_means(self._parts, vector)
        for _ in range(2 if len(self._rows) else 0):
            space.transform(-space.inner(self._rows, vector[None])[:, 0], self._rows, vector, add=True)

    def _search(self, meter: Meter, budget: float) -> None:
        anatomy = self._ladder.anatomy
        floating = anatomy.floating_parts
        if floating is not None and not len(floating):
            return
        if anatomy.is_hermitian:
            self._parts = anatomy.insulated_parts
            if floating is not None and np.array_equal(floating, self._parts):
                return
        while (vector := self._null_vector(meter, budget)) is not None:
            if not anatomy.is_hermitian or len(self._rows) == _MOST_VECTORS:
                raise UnknownNullSpace
            self.remove_from(vector)
            self._rows = np.vstack([self._rows, vector / self._A.space.norm(vector)])

    def _null_vector(self, limit: Meter, budget: float) -> Vector | None:
        """Solve A z = 0 from a random start. What no correction takes away is a null vector."""
        ladder, A, space = self._ladder, self._A, self._A.space
        traits = self._session.traits
        sizes = abs(traits.centres)
        scales = np.sqrt(np.where(sizes > 0, sizes, traits.largest(sizes) or 1.0))
        rounding = FEW_ROUNDINGS * epsilon(working_dtype(traits.matrix.dtype))
        generator = as_generator([self._session.ranks.rank, len(self._rows), 0x2E80])
        # Most null vectors are positive, and the mean makes sure of those.
        z = ((1 + 2 * space.random(generator, A.dtype)) / scales).astype(A.dtype)
        meter = Meter(self._session, A, None, min(budget, limit.products_left))
        for _ in range(_MOST_ROUNDS):
            self.remove_from(z)
            size = space.norm(scales * z)
            if size < _UNLIKELY:
                return None
            if ladder.rung is None or limit.interruption is not None:
                raise _SearchIsOver
            if meter.interruption is not None:
                raise UnknownNullSpace
            image = A(z)
            defect = space.norm(image / scales)
            if defect <= rounding * size:
                return z
            gain = max(_UNLIKELY / size / _LAG_OF_THE_ERROR, rounding * size / defect / FEW_ROUNDINGS)
            norm = space.norm(image)
            correction, ending = ladder.correct(image, norm, gain, meter)
            if space.norm(A(z - correction)) < norm:
                z -= correction
            elif ending not in (Ending.MOVED, Ending.INTERRUPTED):
                break
        # No rung makes headway on it, so it may be a null vector that rounding errors blur.
        return z
