"""From the options ``sketch`` and ``sketch_size`` to embeddings laid out over a space."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, DType, Explicit, Matrix, SketchChoice
from ..operators.foreign import ForeignProduct
from ..parallel.space import Embedding, Space
from ..validation import as_choice, as_matrix, dense, double, is_explicit, optional_count
from .base import Sketch
from .gaussian import Gaussian, require_gaussian_fits
from .plan import default_rows, fastest_sketch, well_embedded
from .sparse_sign import SparseSign
from .srht import SRHT

SKETCHES: dict[str, Callable[..., Sketch]] = {"sparse_sign": SparseSign, "srht": SRHT, "gaussian": Gaussian}

#: A sketch that stretches or shrinks a vector by more than this has failed.
MAX_DISTORTION = 6.0


class BlockEmbedding:
    """The sum of independent sketches of the blocks, each generated where its rows are."""

    foreign = False

    def __init__(self, rows: int, sketches: Sequence[Sketch | None]) -> None:
        self.rows, self._sketches = rows, sketches

    def apply(self, block: int, vectors: Explicit) -> Array:
        sketch = self._sketches[block]
        if sketch is None:
            return np.zeros((*vectors.shape[:-1], self.rows), vectors.dtype)
        if isinstance(vectors, np.ndarray):
            return sketch._forward(vectors.T).T
        return sketch._forward_sparse(vectors.T).T


class IdentityEmbedding:
    """No sketch at all, for vectors that are no longer than their sketch would be."""

    foreign = False

    def __init__(self, space: Space) -> None:
        self.rows = space.dimension
        self._places = [slice(space.offset + block.start, space.offset + block.stop) for block in space.blocks]

    def apply(self, block: int, vectors: Explicit) -> Array:
        placed = np.zeros((*vectors.shape[:-1], self.rows), vectors.dtype)
        placed[..., self._places[block]] = dense(vectors)
        return placed


class GivenEmbedding:
    """The caller's own sketch, acting on this rank's rows."""

    foreign = True

    def __init__(self, sketch: Matrix, space: Space) -> None:
        self.rows = sketch.shape[0]
        self._sketch = sketch
        self._space = space

    def apply(self, block: int, vectors: Explicit) -> Array:
        if isinstance(self._sketch, Sketch) or is_explicit(self._sketch):
            return dense(self._sketch @ vectors.T).T
        product = ForeignProduct(self._sketch, self._space, vectors.dtype, "sketch", self.rows)
        if sp.issparse(vectors):
            vectors = sp.csr_array(vectors)
            return np.array([product(vectors[[row]].toarray()[0]).copy() for row in range(vectors.shape[0])])
        return np.apply_along_axis(product, -1, vectors)


class PromotedEmbedding:
    """An embedding evaluated in double precision, also on vectors stored in single."""

    def __init__(self, embedding: Embedding) -> None:
        self.rows = embedding.rows
        self.foreign = embedding.foreign
        self._embedding = embedding

    def apply(self, block: int, vectors: Explicit) -> Array:
        dtype = double(vectors.dtype)
        if vectors.dtype == dtype or not isinstance(vectors, np.ndarray) or vectors.ndim == 1 or len(vectors) <= 16:
            return self._embedding.apply(block, vectors.astype(dtype, copy=False))
        return np.vstack([self.apply(block, vectors[start : start + 16]) for start in range(0, len(vectors), 16)])


class SketchOptions:
    """The checked values of ``sketch`` and ``sketch_size``, and the embeddings that they stand for."""

    def __init__(self, sketch: SketchChoice, size: Any, generator: Callable[[], np.random.Generator]) -> None:
        self.rows = optional_count(size, "sketch_size")
        self.name: str | None = None
        self.given: Any = None
        self.is_complex = False
        #: What has been drawn, for `History.plan`.
        self.drawn: list[str] = []
        self._generator = generator
        if isinstance(sketch, str):
            self.name = as_choice(sketch, "sketch", ["auto", *SKETCHES])
            return
        self.given = as_matrix(sketch, "sketch")
        if self.rows not in (None, self.given.shape[0]):
            raise ValueError(f"sketch_size is {self.rows}, but the sketch has {self.given.shape[0]} rows.")
        self.rows = self.given.shape[0]
        self.is_complex = self.given.dtype.kind == "c"

    def check_acts_on(self, n: int) -> None:
        """Raise if the caller's sketch cannot take local vectors of this length."""
        if self.given is not None and self.given.shape[1] != n:
            raise ValueError(f"sketch must have {n} columns, one for each row, but its shape is {self.given.shape}.")

    def check_embeds(self, space: Space, vectors: int, dtype: DType) -> None:
        """Raise if this many vectors cannot be embedded as the caller asks."""
        vectors = min(vectors, space.dimension)
        if self.rows is not None and self.rows < vectors:
            name = "sketch_size" if self.given is None else "the number of rows of sketch"
            raise ValueError(
                f"{name} is {self.rows}, too small for a basis of {vectors} vectors. "
                f"About {default_rows(vectors)} works well."
            )
        if self.is_complex and dtype.kind != "c":
            raise ValueError("sketch is complex, but the problem is real.")
        if self.name == "gaussian":
            # Machines differ in memory, and the ranks must not.
            space.ranks.together(require_gaussian_fits, min(self.rows_for(vectors), space.dimension), max(space.sizes))

    def rows_for(self, vectors: int, rows_per_vector: int | None = None) -> int:
        return self.rows or default_rows(vectors, rows_per_vector)

    def longest_basis(self, wanted: int, least: int) -> int:
        """Shorten a default basis to what a sketch size chosen by the caller embeds well."""
        return wanted if self.rows is None else min(wanted, max(well_embedded(self.rows) - 1, least))

    def draw(self, space: Space, rows: int, for_blocks: bool = False) -> Embedding:
        if self.name is None:
            self.drawn.append(f"the caller's, of {self.rows} rows")
            return GivenEmbedding(self.given, space)
        if self.name not in SKETCHES:
            return self.draw_default(space, rows, for_blocks)
        return self._draw(space, rows, self.name, SKETCHES[self.name])

    def draw_default(self, space: Space, rows: int, for_blocks: bool = False) -> Embedding:
        """Return the fastest embedding, whatever the options."""
        return self._draw(space, rows, "sparse_sign", functools.partial(fastest_sketch, for_blocks=for_blocks))

    def redraw(self, space: Space, vectors: int, failed: Embedding) -> Embedding:
        """Replace an embedding that has failed by a safer one. Repeated failure ends at the identity."""
        rows = max(default_rows(vectors), failed.rows * 5 // 4)
        return self._draw(space, rows, "sparse_sign", functools.partial(SparseSign, nonzeros=6))

    def _draw(self, space: Space, rows: int, name: str, make: Callable[..., Sketch]) -> Embedding:
        if rows >= space.dimension:
            return IdentityEmbedding(space)
        self.drawn.append(f"{name} of {rows} rows")
        generator = self._generator()
        lengths = [block.stop - block.start for block in space.blocks]
        return BlockEmbedding(rows, [make(rows, n, rng=generator) if n else None for n in lengths])
