"""Truncated steps while the sketch shows them to be safe, and randomized Gram-Schmidt when not.

It joins the methods of Nakatsukasa and Tropp (2024) and of Balabanov and Grigori (2022), and keeps R⁻¹ bounded.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..aliases import Rows, Small
from ..parallel.space import Measurement, Source
from .basis import Basis, BasisSpec, Purpose
from .helpers.factors import length
from .whitening import TruncationOptions, WhitenedBasis


@dataclass(frozen=True, kw_only=True)
class Adaptive(TruncationOptions):
    """Options of the strategy ``"adaptive"``, to pass as ``orth``.

    The sketch shows at each step what a truncated projection would do to the conditioning of the basis.
    Only if that is too much is the whole basis read, for a step of randomized Gram-Schmidt.

    Parameters
    ----------
    truncation : int, optional
        How many earlier vectors, or blocks of them, take part in a cheap step. The default is 2.
    max_condition : float, optional
        The largest column norm that the inverse triangular factor of the sketch may get. The default
        is 10,000 for linear systems and 100 otherwise, and 30 in single precision. Larger values save time
        per step, and can cost steps or accuracy.

    See Also
    --------
    Select, Whitening
    """

    def _build(self, spec: BasisSpec) -> Basis:
        return AdaptiveBasis(spec, self)


class AdaptiveBasis(WhitenedBasis):
    """A whitened basis that stays well conditioned.

    A cheap step takes one reduction, because the norm and sketch of its result follow by linearity.
    The errors in those grow from step to step, so they are bounded as they go (``_drift``), and the
    result is measured whenever the bound passes a limit. They only ever steer: the Arnoldi relation
    holds to rounding error regardless.
    """

    name = "adaptive"

    def __init__(self, spec: BasisSpec, options: Adaptive, rows: Rows | None = None) -> None:
        super().__init__(spec, options, rows)
        default = 30 if self._eps > 1e-10 else 1e4 if spec.purpose is Purpose.RESIDUAL else 100
        self._max_growth = options.max_condition or default
        self._drift = np.zeros(spec.capacity)
        self._sketches = np.zeros((self._window, self._embedding.rows), self._small)
        # The error in the Gram matrix of the window grows twice as fast, and must stay well below 1.
        self._max_drift = self._eps**0.625

    def adopt(self, size: int, orthonormal: bool = False) -> Self:
        super().adopt(size, orthonormal)
        recent = self._rows[self._first : size]
        start = self._window - len(recent)
        self._gram[start:, start:] = self.space.inner(recent, recent)
        self._orthonormal = 0
        self._sketches = np.zeros((self._window, self._embedding.rows), self._small)
        self._sketches[start:] = self.factor()[:, self._first :].T @ self._qr.P[:size]
        return self

    def _orthogonalize(self, source: Source) -> bool:
        size, first = self.size, self._first
        loaded = self._load(source, first, self._embedding)
        if self._vanished(loaded.norm):
            return False
        local, left = self._local_projection(loaded)
        # The sketch that the cheap step would leave.
        sketch = loaded.sketch - local @ self._sketches[self._window - len(local) :]
        coordinates, remainder, distance = self._qr.split(size, sketch)
        weights = self._qr.solve(coordinates)
        drift = float(self._eps * loaded.norm + abs(local) @ self._drift[first:size]) / left

        # Once measuring has begun it goes on until the whole window is clean, or the drift would be back at once.
        max_drift = self._max_drift if self._orthonormal else math.sqrt(self._eps * self._max_drift)

        measured: Measurement | None
        if math.hypot(length(weights), left) > self._max_growth * distance:
            weights[first:] += local
            mix = self._subtract(weights, 0, max(distance, self._eps * loaded.norm))
            measured = self._project_fully(self._resketch(first, mix), 0, first)
        elif drift > max_drift:
            measured = self._project_locally(loaded)
            if measured is not None and not self._admit_if_conditioned(measured):
                measured = self._project_fully(measured, 1, first)
        else:
            self._apply(self._subtract(local, first, left))
            self._qr.push(coordinates / left, weights / left, remainder / distance, distance / left)
            self._remember(None, sketch / left, drift)
            return True
        if measured is not None:
            self._remember(measured, measured.sketch, self._eps)
        return measured is not None

    def _remember(self, measured: Measurement | None, sketch: Small, drift: float) -> None:
        self._slide(measured)
        self._sketches[:-1] = self._sketches[1:]
        self._sketches[-1] = sketch
        self._drift[self.size] = drift
