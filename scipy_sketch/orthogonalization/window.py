"""Exact projections on the last few vectors only."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..parallel.space import Measurement, Source
from .basis import MAX_PASSES, Basis, Mix, Plan


class WindowedBasis(Basis):
    """A basis that knows the Gram matrix of its last few vectors, which need not be orthonormal."""

    def _open_window(self, truncation: int) -> None:
        self._window = min(truncation * self.plan.band, self.capacity)
        self._gram = np.eye(self._window, dtype=self._small)
        self._orthonormal = 0  # how many of the last vectors are known to be, which spares a solve

    @property
    def _first(self) -> int:
        """The index of the first vector in the window."""
        return max(self.size - self._window, 0)

    def _local_projection(self, measured: Measurement) -> tuple[NDArray[Any], float]:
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


class LanczosBasis(WindowedBasis):
    """The three-term recurrence, which `auto` takes while the operator acts as a Hermitian one.

    A multiple of a Hermitian operator plus a shift does too. The basis is treated as orthonormal: it
    loses that in finite precision, but the approximation of f(A)b is known not to suffer.
    """

    def __init__(self, plan: Plan, rows: NDArray[Any], size: int, subdiagonal: float, fallback: Any) -> None:
        super().__init__(plan, rows)
        self.size = size
        self._open_window(2)
        self._subdiagonal, self._fallback = subdiagonal, fallback
        self._refuted = False

    def true_factor(self) -> NDArray[Any]:
        return self.factor()

    def evolve(self) -> Basis:
        return self._fallback(self.size) if self._refuted and not self.exhausted else self

    def _orthogonalize(self, source: Source) -> bool:
        measured = self._project_locally(self._load(source, self._first))
        if measured is None:
            return False
        self._slide(measured)
        if self.size > 1 and not mirrors(self._column, self._subdiagonal, self._loaded_norm, self._eps**0.5):
            self._refuted = True
            # A long Lanczos basis may no longer be independent, and then no other strategy can take it over.
            self.exhausted = Basis.true_factor(self) is None
        self._subdiagonal = self._scale
        return True


def mirrors(column: NDArray[Any], subdiagonal: float, norm: float, tolerance: float) -> bool:
    """Tell whether a Hessenberg column is tridiagonal, and as large above the diagonal as the last was below."""
    beyond = np.abs(column[:-3]).max(initial=0)
    return bool(max(beyond, abs(abs(column[-3]) - subdiagonal)) <= tolerance * norm)
