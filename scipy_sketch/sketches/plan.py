"""Which sketch is drawn by default, and how long it is."""

import numpy as np

from .. import costs
from .base import Sketch
from .folded import Folded, folded_length
from .sparse_sign import SparseSign


def default_rows(vectors: int, rows_per_vector: int | None = None) -> int:
    """Return the length of a sketch that embeds this many vectors well."""
    return max((rows_per_vector or costs.SKETCH_ROWS_PER_VECTOR) * vectors, costs.LEAST_SKETCH_ROWS)


def well_embedded(rows: int) -> int:
    """Return how many vectors a sketch of this length embeds well."""
    return rows // costs.SKETCH_ROWS_PER_VECTOR


def fastest_sketch(rows: int, n: int, *, rng: np.random.Generator, for_blocks: bool = False) -> Sketch:
    """Draw the sketch that ``"auto"`` stands for. A fold pays on single vectors, and does not suit sparse ones."""
    fold_pays = n >= costs.FOLD_PAYS_FROM * folded_length(rows) and not for_blocks
    return (Folded if fold_pays else SparseSign)(rows, n, rng=rng)
