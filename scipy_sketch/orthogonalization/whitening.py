"""Truncated Arnoldi, whitened by a sketch (Nakatsukasa and Tropp, 2024). The sketch of W R⁻¹ is orthonormal."""

import math
from dataclasses import dataclass

import numpy as np

from ..aliases import Rows, Small
from ..parallel.space import Measurement, Source
from ..validation import as_count, as_tolerance
from .basis import MAX_PASSES, Basis, BasisSpec, Mix
from .helpers.sketched import SketchedBasis


@dataclass(frozen=True, kw_only=True)
class TruncationOptions:
    """The options that all strategies with an implicit basis take."""

    truncation: int = 2
    max_condition: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "truncation", as_count(self.truncation, "truncation"))
        if self.max_condition is not None and as_tolerance(self.max_condition, "max_condition") < 2:
            raise ValueError(f"max_condition must be at least 2, not {self.max_condition}.")

    def _build(self, spec: BasisSpec) -> Basis:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Whitening(TruncationOptions):
    """Options of the strategy ``"whitening"``, to pass as ``orth``.

    Each vector is orthogonalized against the last few only, and the sketch makes the basis orthonormal
    implicitly. A step is as cheap as can be, but the basis soon becomes ill-conditioned, which ends the
    cycle.

    Parameters
    ----------
    truncation : int, optional
        How many earlier vectors, or blocks of them, take part. The default is 2.
    max_condition : float, optional
        The condition number at which a cycle ends. The default is ``eps**-0.75`` for linear systems,
        whose restarts correct errors, and lower for other problems.

    See Also
    --------
    Adaptive, Select

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import Whitening, sgmres
    >>> sgmres(np.diag(np.arange(1.0, 9)), np.ones(8), orth=Whitening(truncation=4))[1]
    0
    """

    def _build(self, spec: BasisSpec) -> Basis:
        return WhitenedBasis(spec, self)


class WhitenedBasis(SketchedBasis):
    """Keeps the Gram matrix of its window, the last few vectors, which need not be orthonormal."""

    name = "whitening"

    def __init__(self, spec: BasisSpec, options: TruncationOptions, rows: Rows | None = None) -> None:
        super().__init__(spec, rows)
        self._window = min(options.truncation * spec.band, self.capacity)
        self._gram = np.eye(self._window, dtype=self._small)
        self._orthonormal = 0  # how many of the last vectors are known to be, which spares a solve
        self._max_growth = options.max_condition or self._max_growth

    def _remeasure(self, first: int, mix: Mix) -> Measurement:
        return self._resketch(first, mix)

    def _orthogonalize(self, source: Source) -> bool:
        measured = self._project_locally(self._load(source, self._first))
        if measured is not None:
            measured = self._admit_or_end_cycle(measured, self._first)
        if measured is None:
            return False
        self._slide(measured)
        return True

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
            gram[-1 - count : -1, -1] = dots
            gram[-1, -1 - count : -1] = dots.conj()
            gram[-1, -1] = measured.norm**2
