"""Randomized Gram-Schmidt (Balabanov and Grigori, 2022). The sketch gives the weights, and ends up orthonormal."""

import numpy as np

from ..aliases import Rows, Small
from ..parallel.space import Source, is_safe_norm
from ..rounding import MANY_ROUNDINGS
from ..sketches.drawing import MAX_DISTORTION
from .basis import Basis, BasisSpec
from .helpers.factors import invert_triangular, positive_qr, scaled_condition
from .helpers.sketched import SketchedBasis

#: A block whose sketch is conditioned better than this is orthogonalized through the sketch alone.
MAX_BLOCK_CONDITION = 30.0


class RandomizedBasis(SketchedBasis):
    """RGS: a stable least-squares problem on the sketch, one pass over the basis, and a new sketch."""

    name = "rgs"
    fallback = "cgs2"
    restartable = True
    _passes = 1

    def __init__(self, spec: BasisSpec, rows: Rows | None = None) -> None:
        super().__init__(spec, rows)
        self._built_with = self.metric_token

    def adopt(self, size: int, orthonormal: bool = False) -> "RandomizedBasis":
        if size:
            self._built_with = None
        return super().adopt(size, orthonormal)

    def growth(self) -> float:
        return scaled_condition(self.factor()) if self.restartable else super().growth()

    def release(self) -> tuple[Rows, Small]:
        if self._built_with is not self.metric_token or not self.restartable:
            return super().release()
        # The vectors are sketch-orthonormal as they stand.
        return Basis.release(self)[0], np.eye(self.size, dtype=self._small)

    def _orthogonalize(self, source: Source) -> bool:
        measured = self._load(source, self.size, self._embedding)
        return self._project_fully(measured, self._passes, self.size) is not None

    def _orthogonalize_block(self, block: Rows) -> Small | None:
        size = self.size
        end = self.size + len(block)
        old = self._rows[:size]
        new = self.space.load(block, self._rows[size:end])
        columns = np.eye(end, len(block), -size, self._small)
        sketches = self.space.sketch(self._embedding, new)
        if not all(is_safe_norm(peak, new.dtype) for peak in abs(sketches).max(axis=1)):
            return None
        loaded_norms = np.linalg.norm(sketches, axis=1)
        for _ in range(self._passes):
            if size:
                weights = self._qr.solve(self._qr.P[:size].conj() @ sketches.T)
                self.space.transform(-weights.T, old, new, add=True)
                columns[:size] += weights @ columns[size:]
                sketches = self.space.sketch(self._embedding, new)
            orthonormal, factor = positive_qr(sketches.T.astype(self._small))
            columns[size:] = factor @ columns[size:]
            cancelled = abs(columns[size:].diagonal()) < MANY_ROUNDINGS * self.negligible * loaded_norms
            if cancelled.any() or scaled_condition(factor) > MAX_BLOCK_CONDITION:
                return None
            self.space.transform(invert_triangular(factor).T, new, new)
            sketches = orthonormal.T
        norms = self.space.row_norms(new)
        if not (norms.min() > 1 / MAX_DISTORTION and norms.max() < MAX_DISTORTION):
            return None
        self._qr.push_block(size, sketches)
        return columns


class TwiceRandomizedBasis(RandomizedBasis):
    """RGS with a second projection: sketch-orthonormal to rounding error."""

    name = "rgs2"
    _passes = 2
