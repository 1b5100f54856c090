"""From the options ``sketch`` and ``sketch_size`` to embeddings laid out over a space."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..parallel.operators import ForeignProduct
from ..parallel.space import Embedding, Space
from ..validation import as_choice, as_matrix, dense, double, is_explicit, optional_count
from .base import Sketch
from .folded import Folded
from .gaussian import Gaussian, require_gaussian_fits
from .sparse_sign import SparseSign
from .srht import SRHT

SKETCHES: dict[str, Callable[..., Sketch]] = {"sparse_sign": SparseSign, "srht": SRHT, "gaussian": Gaussian}

#: A sketch that stretches or shrinks a vector by more than this has failed.
MAX_DISTORTION = 6.0

_ROWS_PER_VECTOR = 4
_LEAST_ROWS = 64


class BlockEmbedding:
    """The sum of independent sketches of the blocks, each generated where its rows are."""

    foreign = False

    def __init__(self, rows: int, sketches: Sequence[Sketch | None]) -> None:
        self.rows, self._sketches = rows, sketches

    def apply(self, block: int, vectors: Any) -> NDArray[Any]:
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

    def apply(self, block: int, vectors: Any) -> NDArray[Any]:
        placed = np.zeros((*vectors.shape[:-1], self.rows), vectors.dtype)
        placed[..., self._places[block]] = dense(vectors)
        return placed


class GivenEmbedding:
    """The caller's own sketch, acting on this rank's rows."""

    foreign = True

    def __init__(self, sketch: Any, space: Space) -> None:
        self.rows, self._sketch, self._space = sketch.shape[0], sketch, space

    def apply(self, block: int, vectors: Any) -> NDArray[Any]:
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
        self.rows, self.foreign = embedding.rows, embedding.foreign
        self._embedding = embedding

    def apply(self, block: int, vectors: Any) -> NDArray[Any]:
        dtype = double(vectors.dtype)
        if vectors.dtype == dtype or not isinstance(vectors, np.ndarray) or vectors.ndim == 1 or len(vectors) <= 16:
            return self._embedding.apply(block, vectors.astype(dtype, copy=False))
        return np.vstack([self.apply(block, vectors[start : start + 16]) for start in range(0, len(vectors), 16)])


class SketchOptions:
    """The checked values of ``sketch`` and ``sketch_size``, and the embeddings that they stand for."""

    def __init__(self, sketch: Any, size: Any, generator: Callable[[], np.random.Generator]) -> None:
        self.rows = optional_count(size, "sketch_size")
        self.name: str | None = None
        self.given: Any = None
        self._generator = generator
        if isinstance(sketch, str):
            self.name = as_choice(sketch, "sketch", ["auto", *SKETCHES])
            return
        self.given = as_matrix(sketch, "sketch")
        if self.rows not in (None, self.given.shape[0]):
            raise ValueError(f"sketch_size is {self.rows}, but the sketch has {self.given.shape[0]} rows.")
        self.rows = self.given.shape[0]

    def check_acts_on(self, n: int) -> None:
        """Raise if the caller's sketch cannot take local vectors of this length."""
        if self.given is not None and self.given.shape[1] != n:
            raise ValueError(f"sketch must have {n} columns, one for each row, but its shape is {self.given.shape}.")

    def check_embeds(self, space: Space, vectors: int, dtype: np.dtype[Any]) -> None:
        """Raise if this many vectors cannot be embedded as the caller asks."""
        vectors = min(vectors, space.dimension)
        if self.rows is not None and self.rows < vectors:
            name = "sketch_size" if self.given is None else "the number of rows of sketch"
            raise ValueError(
                f"{name} is {self.rows}, too small for a basis of {vectors} vectors. "
                f"About {_ROWS_PER_VECTOR * vectors} works well."
            )
        if self.given is not None and self.given.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("sketch is complex, but the problem is real.")
        if self.name == "gaussian":
            require_gaussian_fits(min(self.rows_for(vectors), space.dimension), max(space.sizes))

    def rows_for(self, vectors: int, rows_per_vector: int = _ROWS_PER_VECTOR) -> int:
        """Return the length of the sketches of a basis of this size."""
        return self.rows or max(rows_per_vector * vectors, _LEAST_ROWS)

    def longest_basis(self, wanted: int, least: int) -> int:
        """Shorten a default basis to what a sketch size chosen by the caller embeds well."""
        return wanted if self.rows is None else min(wanted, max(self.rows // _ROWS_PER_VECTOR - 1, least))

    def draw(self, space: Space, rows: int, sparse_input: bool = False) -> Embedding:
        """Return the embedding that the options ask for."""
        if self.name is None:
            return GivenEmbedding(self.given, space)
        if self.name == "auto":
            return self.draw_default(space, rows, sparse_input)
        return self._draw(space, rows, SKETCHES[self.name])

    def draw_default(self, space: Space, rows: int, sparse_input: bool = False) -> Embedding:
        """Return the fastest embedding, whatever the options."""

        def fastest(rows: int, n: int, rng: np.random.Generator) -> Sketch:
            return (Folded if Folded.pays(rows, n) and not sparse_input else SparseSign)(rows, n, rng=rng)

        return self._draw(space, rows, fastest)

    def redraw(self, space: Space, vectors: int, failed: Embedding) -> Embedding:
        """Replace an embedding that has failed by a safer one. Repeated failure ends at the identity."""
        rows = max(_ROWS_PER_VECTOR * vectors, _LEAST_ROWS, failed.rows * 5 // 4)
        return self._draw(space, rows, lambda rows, n, rng: SparseSign(rows, n, nonzeros=6, rng=rng))

    def _draw(self, space: Space, rows: int, make: Callable[..., Sketch]) -> Embedding:
        if rows >= space.dimension:
            return IdentityEmbedding(space)
        generator = self._generator()
        lengths = [block.stop - block.start for block in space.blocks]
        return BlockEmbedding(rows, [make(rows, n, rng=generator) if n else None for n in lengths])
