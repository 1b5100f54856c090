"""What the sketched Gram-Schmidt strategies share: the sketch, its QR factorization, and recovery."""

import math
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from ...aliases import Rows, Small
from ...parallel.space import Embedding, Measurement, Source
from ...sketches.drawing import MAX_DISTORTION, PromotedEmbedding
from ..basis import MAX_PASSES, Basis, BasisSpec, Mix, Purpose, SketchFailure
from .factors import SketchQR, length

#: By how much a sketch of the default size may shorten a residual.
TYPICAL_DISTORTION = 2.5


def check_distortion(norm: float, sketched_norm: float) -> None:
    """Raise `SketchFailure` if a sketch has changed the length of a vector too much."""
    if not (norm <= MAX_DISTORTION * sketched_norm and sketched_norm <= MAX_DISTORTION * norm):
        raise SketchFailure


def draw_embedding(spec: BasisSpec, failed: Embedding | None = None) -> Embedding:
    """Return the first embedding of a basis, or the one to replace a failed one."""
    if failed is None:
        embedding = spec.sketches.draw(spec.space, spec.sketches.rows_for(spec.capacity))
    else:
        embedding = spec.sketches.redraw(spec.space, spec.capacity, failed)
    # Only vectors that are kept gain from sketches that are more accurate than they are.
    if spec.mixed_precision and spec.purpose is Purpose.ORTHONORMAL:
        return PromotedEmbedding(embedding)
    return embedding


class SketchedBasis(Basis):
    """A basis whose inner product is that of a sketch: ΩW = P R with orthonormal P."""

    fallback: str | None = "rgs"
    distortion = TYPICAL_DISTORTION
    _embedding: Embedding

    def __init__(self, spec: BasisSpec, rows: Rows | None = None) -> None:
        super().__init__(spec, rows)
        #: The largest column norm of R⁻¹ that the strategy accepts.
        self._max_growth = self._eps**-0.75
        if spec.purpose is not Purpose.RESIDUAL:
            # Whitening multiplies rounding errors by this, and here no true residual corrects them.
            self._max_growth = min(max(0.01 * spec.tolerance / self._eps, self._eps**-0.2), self._max_growth)
        self._use(draw_embedding(spec))

    def adopt(self, size: int, orthonormal: bool = False) -> Self:
        """Take over the leading rows of the storage, which are well conditioned or even orthonormal."""
        self.size = size
        true_factor = np.eye(size) if orthonormal or not size else Basis.true_factor(self)
        while size:
            sketches = self.space.sketch(self._embedding, self._rows[:size]).astype(self._small)
            if true_factor is None or _embeds(sketches, true_factor):
                self._qr.push_block(0, sketches)
                break
            self._use(draw_embedding(self.spec, self._embedding))
        return self

    def factor(self) -> Small:
        return self._qr.R[: self.size, : self.size]

    def coordinates(self, column: Small) -> Small:
        size = min(len(column), self.size)
        if size == len(column):
            return self._qr.R[:size, :size] @ column
        return np.append(self.factor() @ column[:size], 0)

    def express(self, block: Rows) -> Small:
        return self._qr.solve(self._qr.P[: self.size].conj() @ self.space.sketch(self._embedding, block).T)

    def rotate(self, matrix: Small, fixed: int = 0) -> None:
        self._qr.rotate(matrix)
        super().rotate(matrix, fixed)

    def growth(self) -> float:
        return 1.0  # whatever R is, `release` divides by it

    def release(self) -> tuple[Rows, Small]:
        rows, factor = super().release()
        self.space.transform(solve_triangular(factor, np.eye(self.size)).T, rows, rows)
        return rows, factor

    def _use(self, embedding: Embedding) -> None:
        self._embedding = embedding
        self._qr = SketchQR(self.capacity, embedding.rows, self._small)
        self.metric_token = object()

    def _recover(self) -> None:
        self._use(draw_embedding(self.spec, self._embedding))
        self.adopt(self.size)

    def _load(self, source: Source, first: int, sketch: Embedding | None = None) -> Measurement:
        measured = super()._load(source, first, sketch)
        if sketch is not None:
            check_distortion(measured.norm, length(measured.sketch))
        return measured

    def _resketch(self, first: int, mix: Mix) -> Measurement:
        """Run an update and sketch the result anew: a sketch updated by linearity misses the rounding errors."""
        measured = self._measure(first, mix, self._embedding)
        if not self._vanished(measured.norm):
            check_distortion(measured.norm, length(measured.sketch))
        return measured

    def _project_fully(self, measured: Measurement, least_passes: int, first: int) -> Measurement | None:
        """Remove the sketch-orthogonal projection on the whole basis, and admit what is left, if anything."""
        for passes in range(MAX_PASSES):
            if self._vanished(measured.norm):
                break
            may_end = passes >= least_passes
            coordinates, remainder, distance = self._qr.split(self.size, measured.sketch, refine=may_end)
            weights = self._qr.solve(coordinates)
            if may_end and length(coordinates) < distance and abs(distance - 1) < 0.25:
                self._qr.push(coordinates, weights, remainder / distance, distance)
                return measured
            divisor = max(distance, self._eps * measured.norm)
            measured = self._resketch(first, self._subtract(weights, 0, divisor))
        return None

    def _admit_if_conditioned(self, measured: Measurement) -> bool:
        """Admit the free row as it is, unless R⁻¹ would grow too much."""
        coordinates, remainder, distance = self._qr.split(self.size, measured.sketch)
        weights = self._qr.solve(coordinates)
        if math.hypot(length(weights), 1) > self._max_growth * distance:
            return False
        self._qr.push(coordinates, weights, remainder / distance, distance)
        return True

    def _admit_or_end_cycle(self, measured: Measurement, first: int) -> Measurement | None:
        """Admit a cheaply made vector. One that ruins the conditioning is projected, and is the last."""
        if self._admit_if_conditioned(measured):
            return measured
        self.exhausted = True
        return self._project_fully(measured, 1, first)


def _embeds(sketches: Small, true_factor: Small) -> bool:
    """Tell whether a sketch has kept the lengths in the span of a basis, given the true R of the basis."""
    stretch = np.linalg.svd(solve_triangular(true_factor, sketches, trans="T"), compute_uv=False)
    return len(stretch) == len(sketches) and 0.1 / MAX_DISTORTION < stretch[-1] <= stretch[0] < MAX_DISTORTION
