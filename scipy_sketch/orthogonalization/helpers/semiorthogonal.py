"""Lanczos steps for Hermitian eigenproblems, with a full projection whenever orthogonality may be fading."""

import math
from typing import Any

import numpy as np

from ...aliases import Small
from ...parallel.space import Source
from ..basis import Basis, BasisSpec
from ..cgs2 import TwiceClassicalBasis
from .window import WindowedBasis


class SemiorthogonalBasis(TwiceClassicalBasis, WindowedBasis):
    """Partial reorthogonalization. The small loss that it allows is removed at each restart, through `true_factor`.

    A sketch cannot steer this: it sees inner products only to a few percent. A bound on the three-term
    recurrence of the errors does. The vectors must be images of the last one under a Hermitian operator.

    Parameters
    ----------
    spec : BasisSpec
        With a band of one.
    noise : float
        The relative error that locking leaves in the Krylov relation.
    """

    name = "Lanczos with partial reorthogonalization"
    fallback = "cgs2"

    def __init__(self, spec: BasisSpec, noise: float) -> None:
        super().__init__(spec)
        self._open_window(2)
        self._noise = max(noise, 4 * self._eps)
        self._max_loss = max(1e-4, 3 * self._eps**0.5)
        self.clear()

    def clear(self) -> None:
        super().clear()
        self._lowest, self._highest = math.inf, -math.inf
        self._subdiagonal = 0.0
        self._forget_recurrence()

    def rotate(self, matrix: Small, fixed: int = 0) -> None:
        super().rotate(matrix, fixed)
        self._forget_recurrence()

    def append_random(self) -> None:
        self._forget_recurrence()
        bounds = self._lowest, self._highest
        super().append_random()
        self._lowest, self._highest = bounds
        self._forget_recurrence()

    def true_factor(self) -> Small | None:
        return Basis.true_factor(self)

    def _forget_recurrence(self) -> None:
        self._losses, self._worst_loss, self._full_steps_due = (0.0, 0.0), 0.0, 2
        self._gram[...] = np.eye(2)

    def _orthogonalize(self, source: Source) -> bool:
        measured = self._project_locally(self._load(source, self._first))
        if measured is None:
            return False
        loss = self._loss_bound() if self.size else 0.0
        if self._full_steps_due or loss > self._max_loss:
            overlaps = self.space.sweep(self._span(0))
            loss = float(abs(overlaps.dots).max(initial=0))
            if self._full_steps_due or loss > self._max_loss / 100:
                # Errors come back through the last two vectors, so both have to be cleaned.
                self._full_steps_due = self._full_steps_due - 1 if self._full_steps_due else 1
                if not self._project_until_orthogonal(overlaps):
                    return False
                measured, loss = None, loss * self._worst_loss
            else:
                self._losses = loss, loss
        self._worst_loss = max(self._worst_loss, loss)
        self._slide(measured)
        self._losses, self._subdiagonal = (self._losses[1], loss), self._scale
        return True

    def _is_last_pass(self, passes: int, measured: Any, left: float) -> bool:
        return left > 0.9999 * measured.norm or super()._is_last_pass(passes, measured, left)

    def _loss_bound(self) -> float:
        """Bound the inner products of the new vector with the old ones."""
        diagonal, radius = float(self._column[-2].real), self._subdiagonal + self._scale
        self._lowest, self._highest = (
            min(self._lowest, diagonal - radius),
            max(self._highest, diagonal + radius),
        )
        spread, norm = (
            max(self._highest - diagonal, diagonal - self._lowest),
            max(self._highest, -self._lowest),
        )
        older, last = self._losses
        return (spread * last + self._subdiagonal * older + self._noise * norm) / self._scale
