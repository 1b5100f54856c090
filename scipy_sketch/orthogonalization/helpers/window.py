"""Exact projections on the last few vectors only."""

import math

import numpy as np

from ...aliases import Small
from ...parallel.space import Measurement
from ..basis import MAX_PASSES, Basis, Mix


class WindowedBasis(Basis):
    """A basis that knows the Gram matrix of its last few vectors, which need not be orthonormal."""

    def _open_window(self, truncation: int) -> None:
        self._window = min(truncation * self.spec.band, self.capacity)
        self._gram = np.eye(self._window, dtype=self._small)
        self._orthonormal = 0  # how many of the last vectors are known to be, which spares a solve

    @property
    def _first(self) -> int:
        """The index of the first vector in the window."""
        return max(self.size - self._window, 0)

    def _local_projection(self, measured: Measurement) -> tuple[Small, float]:
        """Return the weights of the projection on the window, and the norm that it leaves."""
        start = self._window - len(measured.dots)
        weights = measured.dots.astype(self._small, copy=False)
        if self._orthonormal < self._window:
            weights = np.linalg.solve(self._gram[start:, start:], weights)
        left = measured.norm**2 - np.vdot(measured.dots, weights).real
        return weights, math.sqrt(max(left, self._eps * measured.norm**2))

    def _remeasure(self, first: int, mix: Mix) -> Measurement:
        return self._measure(first, mix)

    def _project_locally(self, measured: Measurement) -> Measurement | None:
        """Reduce the free row to a unit vector orthogonal to the window, or return None if it vanishes."""
        first = self._first
        for passes in range(MAX_PASSES):
            if self._vanished(measured.norm):
                break
            # A norm that was foreseen well shows that the projection did not drown in rounding errors.
            if passes and abs(measured.norm - 1) < 1e-3:
                return measured
            weights, left = self._local_projection(measured)
            measured = self._remeasure(first, self._subtract(weights, first, left))
        return None

    def _slide(self, measured: Measurement | None) -> None:
        """Move the window over the new vector: as measured, or with None a unit one orthogonal to it."""
        self._orthonormal = self._orthonormal + 1 if measured is None else 0
        if self._orthonormal > self._window:
            return
        gram = self._gram
        gram[:-1, :-1] = gram[1:, 1:]
        gram[-1] = gram[:, -1] = 0
        gram[-1, -1] = 1
        if measured is not None:
            count = min(len(measured.dots), self._window - 1)
            dots = measured.dots[len(measured.dots) - count :]
            gram[-1 - count : -1, -1], gram[-1, -1 - count : -1] = dots, dots.conj()
            gram[-1, -1] = measured.norm**2
