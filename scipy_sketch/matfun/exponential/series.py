"""What the Taylor and Chebyshev series share: terms are made a few at a time, and serve all the times of a substep."""

from typing import NamedTuple

import numpy as np

from ...aliases import Array, DType, Reals, Small
from ...operators.products import Operator
from ...parallel.kernels import CHUNK_ENTRIES
from ...parallel.space import Space
from ...validation import double
from ..progress import Progress
from .integrator import Integrator
from .spectrum import OperatorSpectrum, Spectrum


class Room(NamedTuple):
    """How many columns advance together, and how many terms and results of that width a substep may hold."""

    columns: int
    terms: int
    results: int


class Sums:
    """Weighted sums of terms, one for each time. A matrix product adds a batch in one pass over it."""

    def __init__(self, space: Space, first: Array, dtype: DType, batch: int) -> None:
        self._space = space
        self.terms = np.empty((batch, *first.shape), dtype)
        self.terms[0] = first
        self._totals: Array | None = None
        self._by_parts = False

    def add(self, weights: Small, first: int = 0) -> None:
        """Add consecutive terms, with a row of weights for each sum."""
        terms = self.terms[first : first + weights.shape[1]]
        is_first = self._totals is None
        self._by_parts = weights.dtype.kind == "c" and terms.dtype.kind != "c"
        weights = np.concatenate([weights.real, weights.imag]) if self._by_parts else weights
        if self._totals is None:
            self._totals = np.empty((len(weights), *terms.shape[1:]), terms.dtype)
        columns = terms.shape[2]
        rows = terms.reshape(len(terms), -1)
        out = self._totals.reshape(len(weights), -1)
        if weights.dtype != rows.dtype:
            columns = 2 * columns
            rows = rows.view(float)
            out = out.view(float)
        width = CHUNK_ENTRIES // 4 // len(weights)

        def kernel(share: slice) -> None:
            for start in range(share.start * columns, share.stop * columns, width):
                part = slice(start, min(start + width, share.stop * columns))
                if is_first:
                    np.matmul(weights, rows[:, part], out=out[:, part])
                else:
                    out[:, part] += weights @ rows[:, part]

        self._space.for_shares(rows.size, kernel)

    def finished(self, first: int = 0) -> Array:
        """Return the sums so far, from one of them on."""
        assert self._totals is not None
        if not self._by_parts:
            return self._totals[first:]
        real, imaginary = self._totals.reshape(2, len(self._totals) // 2, *self._totals.shape[1:])[:, first:]
        totals = real.astype(complex)
        totals.imag = imaginary
        return totals


class Series(Integrator):
    """A polynomial in the matrix, in double precision. Real data stay real for as long as they can."""

    def __init__(self, progress: Progress, spectrum: Spectrum | OperatorSpectrum, room: Room) -> None:
        super().__init__(progress, double(progress.session.dtype), room.columns)
        self._spectrum, self._room = spectrum, room
        self._operators: dict[tuple[complex, complex, bool], Operator] = {}

    def _prepared(self, scale: complex, shift: complex, state: Array) -> tuple[Operator, Array]:
        """Return scale * (M - shift I) for a state, and the state without an imaginary part that is zero."""
        if state.dtype.kind == "c" and not any(self._space.ranks.gather(state.imag.any())):
            state = state.real
        key = scale, shift, state.dtype.kind == "c" or self._spectrum.dtype.kind == "c"
        if key not in self._operators:
            self._operators[key] = self._progress.counted(self._spectrum.operator(*key))
        return self._operators[key], state

    def _end_of_substep(self, now: float, times: Reals, longest: float) -> float:
        """Divide what is left into equal substeps, and end the first early if it passes too many of the times."""
        substeps = np.ceil((times[-1] - now) / longest)
        until = now + (times[-1] - now) / substeps if substeps > 1 else times[-1]
        return float(min(until, times[: self._room.results][-1]))
