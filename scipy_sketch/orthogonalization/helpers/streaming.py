"""A whitened basis that holds only its last vectors, and makes the others again in a second pass (Boriçi, 2000)."""

import numpy as np

from ...aliases import Array, Rows, Small, Vector
from ...operators.products import Operator
from ...parallel.space import Measurement, Source, Sources
from ...validation import complex_if
from ..basis import BasisSpec, Mix
from ..whitening import TruncationOptions, WhitenedBasis
from .factors import length
from .sketched import draw_embedding

_SPARE_ROWS = 8


class StreamingBasis(WhitenedBasis):
    """Truncated Arnoldi in a buffer whose size does not depend on the number of steps.

    Every update is recorded, so that a second pass repeats the first bit for bit, without reductions.
    """

    fallback = None

    def __init__(self, spec: BasisSpec, options: TruncationOptions) -> None:
        buffer = min(options.truncation * spec.band + _SPARE_ROWS, spec.capacity)
        super().__init__(spec, options, np.empty((buffer, spec.space.n), spec.dtype))
        self._offset = 0
        self._updates: list[tuple[int, list[tuple[int, Small]]]] = []
        self._sketch_failed = False
        self._origin: tuple[Sources, Operator] | None = None

    def note_origin(self, starts: Sources, operator: Operator) -> None:
        self._origin = starts, operator

    def append(self, source: Source) -> Small:
        self._make_room()
        self._updates.append((self.size, []))
        return super().append(source)

    def vector(self, index: int) -> Vector:
        # Room comes first, because making it moves the vector that is about to be multiplied.
        self._make_room()
        return self._rows[index - self._offset]

    def true_factor(self) -> None:
        return None

    def clear(self) -> None:
        super().clear()
        self._offset = 0
        self._updates = []
        if self._sketch_failed:
            self._use(draw_embedding(self.spec, self._embedding))
            self._sketch_failed = False

    def combine(self, weights: Small, out: Array | None = None) -> Array:
        """Make the vectors again and sum them as they come, which ends the cycle."""
        assert self._origin is not None
        starts, operator = self._origin
        dtype = complex_if(weights.dtype.kind == "c", self.spec.dtype)
        total = np.empty((*weights.shape[1:], self.space.n), dtype) if out is None else out
        total[...] = 0
        size = self.size
        summed = 0
        self._offset = 0

        def sum_up_to(end: int) -> None:
            rows = self._rows[summed - self._offset : end - self._offset]
            self.space.transform(weights[summed:end].T, rows, total, add=True)

        for number, (position, updates) in enumerate(self._updates):
            self.size = position
            if self.size >= len(weights):
                break
            if self.size - self._offset == len(self._rows):
                sum_up_to(self.size)
                summed = self.size
                self._make_room()
            source = starts[number] if number < len(starts) else operator.source(self.vector(number - len(starts)))
            self.space.load(source, self._span(self.size)[0])
            for first, mix in updates:
                self._apply((mix, self._span(first)))
        sum_up_to(len(weights))
        self.size = size
        self.exhausted = True
        return total

    def _make_room(self) -> None:
        if self.size - self._offset == len(self._rows):
            for row in range(self._window):
                self.space.load(self._rows[row - self._window], self._rows[row])
            self._offset = self.size - self._window

    def _span(self, first: int) -> Rows:
        return self._rows[first - self._offset : self.size + 1 - self._offset]

    def _subtract(self, weights: Small, first: int, divisor: float) -> Mix:
        mix = super()._subtract(weights, first, divisor)
        self._updates[-1][1].append((first, mix[0]))
        return mix

    def _recover(self) -> None:
        self._updates[-1][1].clear()
        if self._offset:
            # The early vectors are gone, so a new sketch has to wait for the next cycle.
            self._sketch_failed = self.exhausted = True
        else:
            super()._recover()

    def _remeasure(self, first: int, mix: Mix) -> Measurement:
        return self._measure(first, mix, self._embedding) if self._sketch_failed else self._resketch(first, mix)

    def _admit_or_end_cycle(self, measured: Measurement, first: int) -> Measurement | None:
        if not self._offset and self.size < self._window + 1:
            return super()._admit_or_end_cycle(measured, first)
        if self.size == self.space.dimension:
            # What the window has left lies in the span of the earlier vectors, and the sketch tells how.
            self._column[:-1] += self._scale * self._qr.solve(self._qr.split(self.size, measured.sketch)[0])
            return None
        if not self._admit_if_conditioned(measured):
            self.exhausted = True
            coordinates, remainder, distance = self._qr.split(self.size, measured.sketch)
            distance = max(distance, self._eps * max(length(coordinates), 1))
            self._qr.push(coordinates, self._qr.solve(coordinates), remainder / distance, distance)
        return measured
