"""What the Taylor and Chebyshev series share: terms are made a few at a time, and serve all the times of a leg."""

from typing import NamedTuple

import numpy as np

from ..aliases import Array, DType, Reals, Small
from ..operators.products import Operator
from ..parallel import kernels
from ..parallel.space import Space
from ..validation import double
from .method import Method, Progress
from .survey import Survey


class Room(NamedTuple):
    """How many columns advance together, and how many terms and results of that width a leg may hold."""

    columns: int
    terms: int
    results: int


class Sums:
    """Weighted sums of terms, one for each time. A matrix product adds a batch in one pass over it."""

    def __init__(self, space: Space, first: Array, dtype: DType, batch: int) -> None:
        self._space = space
        self.terms = np.empty((batch, *first.shape), dtype)
        self.terms[0] = first
        self.totals = np.empty(0)

    def add(self, weights: Small) -> None:
        """Add the leading terms, with a row of weights for each sum."""
        terms, is_first = self.terms[: weights.shape[1]], not self.totals.ndim > 1
        if is_first:
            self.totals = np.empty((len(weights), *terms.shape[1:]), np.result_type(weights, terms))
        columns, rows, out = terms.shape[2], terms.reshape(len(terms), -1), self.totals.reshape(len(weights), -1)
        if weights.dtype.kind != "c" and rows.dtype.kind == "c":
            columns, rows, out = 2 * columns, rows.view(float), out.view(float)

        def kernel(share: slice) -> None:
            part = slice(share.start * columns, share.stop * columns)
            kernels.transform(weights, rows[:, part], out[:, part], not is_first)

        self._space.for_shares(rows.size, kernel)


class Series(Method):
    """A polynomial in the matrix, in double precision. Real data stay real for as long as they can."""

    def __init__(self, progress: Progress, survey: Survey, room: Room) -> None:
        super().__init__(progress, double(progress.session.dtype), room.columns)
        self._survey, self._room = survey, room
        self._operators: dict[tuple[complex, complex, bool], Operator] = {}

    def _prepared(self, scale: complex, shift: complex, state: Array) -> tuple[Operator, Array]:
        """Return scale * (M - shift I) for a state, and the state without an imaginary part that is zero."""
        if state.dtype.kind == "c" and not any(self._space.ranks.gather(state.imag.any())):
            state = state.real
        key = scale, shift, state.dtype.kind == "c" or self._survey.dtype.kind == "c"
        if key not in self._operators:
            self._operators[key] = self._progress.counted(self._survey.operator(*key))
        return self._operators[key], state

    def _end_of_leg(self, now: float, times: Reals, longest: float) -> float:
        """Divide what is left into equal legs, and end the first early if it passes too many of the times."""
        legs = np.ceil((times[-1] - now) / longest)
        until = now + (times[-1] - now) / legs if legs > 1 else times[-1]
        return float(min(until, times[: self._room.results][-1]))
