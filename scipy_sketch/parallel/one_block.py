"""A space whose local rows are one block, so that light work needs no fork and no partial results."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..aliases import Array, Rows, Small, Vector
from .ranks import Ranks
from .space import Embedding, Measurement, Source, Space, is_safe_norm
from .threads import Team


class OneBlockSpace(Space):
    """The operations of every step, as direct NumPy calls."""

    def __init__(self, sizes: Sequence[int], ranks: Ranks, team: Team) -> None:
        super().__init__(sizes, ranks, team)
        self.blocks = [slice(0, self.n)]

    def each(self, kernel: Callable[[int], Any]) -> list[Any]:
        return [kernel(0)]

    def sweep(
        self,
        rows: Rows,
        *,
        source: Source | None = None,
        mix: tuple[Small, Rows] | None = None,
        sketch: Embedding | None = None,
    ) -> Measurement:
        target, count = rows[-1], len(rows)
        if source is not None:
            target[...] = source(0) if callable(source) else source
        elif mix:
            self.mix(*mix, target)
        short = (rows @ target.conj()).conj() if rows.dtype.kind == "c" else rows @ target
        if sketch is not None:
            short = np.concatenate((short, sketch.apply(0, target)))
        short = self.ranks.sum(short)
        return Measurement(math.sqrt(abs(short.item(count - 1))), short[: count - 1], short[count:])

    def mix(self, weights: Small, rows: Rows, out: Vector) -> None:
        if rows.size < self._team.heavy_entries:
            out[...] = weights.astype(rows.dtype, copy=False) @ rows
        else:
            super().mix(weights, rows, out)

    def for_shares(self, entries: int, kernel: Callable[[slice], Any]) -> list[Any]:
        return [kernel(self.blocks[0])] if entries < self._team.heavy_entries else super().for_shares(entries, kernel)

    def load(self, source: Source, out: Array) -> Array:
        out[...] = source(0) if callable(source) else source
        return out

    def norm(self, vector: Vector) -> float:
        norm = math.nan if self.ranks.distributed else math.sqrt(abs(np.vdot(vector, vector)))
        return norm if is_safe_norm(norm, vector.dtype) else super().norm(vector)
