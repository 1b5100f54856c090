"""Sketch-and-select Arnoldi (Güttel and Simunec, 2024). The sketch of W R⁻¹ is orthonormal."""

import math
from dataclasses import dataclass

import numpy as np

from ..parallel.space import Source
from .basis import Basis, BasisSpec
from .helpers.factors import length
from .helpers.sketched import SketchedBasis
from .whitening import TruncationOptions


@dataclass(frozen=True, kw_only=True)
class Select(TruncationOptions):
    """Options of the strategy ``"select"``, to pass as ``orth``.

    Like `Whitening`, but the sketch picks the vectors to subtract: those with the largest weights in
    the projection on the whole basis.

    Parameters
    ----------
    truncation : int, optional
        How many earlier vectors, or blocks of them, are subtracted. The default is 2.
    max_condition : float, optional
        The condition number at which a cycle ends, with the default of `Whitening`.

    See Also
    --------
    Adaptive, Whitening
    """

    def _build(self, spec: BasisSpec) -> Basis:
        return SelectedBasis(spec, self)


class SelectedBasis(SketchedBasis):
    """Unit vectors, each reduced by a few chosen earlier ones, and orthonormal only through R."""

    name = "select"

    def __init__(self, spec: BasisSpec, options: Select) -> None:
        super().__init__(spec)
        self._count = options.truncation * spec.band
        self._max_growth = options.max_condition or self._max_growth

    def _orthogonalize(self, source: Source) -> bool:
        size = self.size
        measured = self._load(source, size, self._embedding)
        coordinates, _, distance = self._qr.split(size, measured.sketch, refine=False)
        if self._is_mostly_noise(distance):
            return self._project_fully(measured, 1, size) is not None
        chosen = np.sort(np.argsort(-abs(self._qr.solve(coordinates)))[: self._count])
        # Refitted to the chosen vectors alone: in an ill-conditioned basis the full weights mostly cancel.
        weights = np.zeros(size, self._small)
        weights[chosen] = np.linalg.lstsq(self.factor()[:, chosen], coordinates)[0]
        left = math.hypot(length(coordinates - self.factor() @ weights), distance)
        mix, rows = self._subtract(weights, 0, left)
        taken = np.append(chosen, size)
        return self._admit_or_end_cycle(self._resketch(size, (mix[taken], rows[taken])), size) is not None
