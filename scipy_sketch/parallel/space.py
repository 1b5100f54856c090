"""Long vectors, partitioned by rows over ranks and then over threads."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..aliases import Array, DType, Explicit, Reals, Rows, Small, Vector
from . import kernels
from .ranks import Ranks
from .threads import Team

#: A long vector, or a function that computes its part in the block with a given index.
Source = Vector | Callable[[int], Vector]
Sources = Sequence[Source] | Rows


class Embedding(Protocol):
    """A sketch laid out over the blocks of a `Space`."""

    rows: int
    #: If true, `apply` takes whole local vectors, and only on the calling thread.
    foreign: bool

    def apply(self, block: int, vectors: Explicit) -> Small:
        """Sketch one block's part of a vector, or of each row of a 2-D array."""


class Measurement(NamedTuple):
    """What one reduction tells about a long vector."""

    norm: float
    dots: Small
    sketch: Small


class Space:
    """The interface through which solvers touch data of length n.

    A method that returns short data costs one reduction; the others cost none. ``sizes`` are the rows on each rank.
    Unless it may ``split``, only heavy work is shared among the team's threads.
    """

    def __init__(self, sizes: Sequence[int], ranks: Ranks, team: Team, split: bool) -> None:
        self.ranks = ranks
        self.sizes = sizes
        self.n = sizes[ranks.rank]
        self.dimension = sum(sizes)
        self.offset = sum(sizes[: ranks.rank])
        self._team = team
        count = max(min(team.size, self.n), 1)
        self._shares = [slice(self.n * index // count, self.n * (index + 1) // count) for index in range(count)]
        self.blocks = self._shares if split else [slice(0, self.n)]

    def each(self, kernel: Callable[[int], Any]) -> list[Any]:
        """Call ``kernel`` with the index of every block."""
        return self._team.run(kernel, len(self.blocks))

    def total(self, parts: Sequence[Small]) -> Small:
        """Sum short arrays over blocks and ranks, always in the same order."""
        return self.ranks.sum(sum(parts[1:], parts[0]))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run the caller's code with its BLAS threads. Across ranks, a failure returns None for now."""
        try:
            return self._team.call_out(function, *arguments)
        except Exception as error:
            self.ranks.fail(error)
            return None

    def sweep(
        self,
        rows: Rows,
        *,
        source: Source | None = None,
        mix: tuple[Small, Rows] | None = None,
        sketch: Embedding | None = None,
    ) -> Measurement:
        """Update the last of ``rows`` and measure it, in one fork and one reduction.

        The vector is loaded from ``source``, or becomes ``mix[0] @ mix[1]``. The result holds its
        norm, its inner products with the other ``rows``, and its sketch.
        """
        target = rows[-1]
        count = len(rows)
        # A sketch is laid out over the blocks. Without one, heavy work can be shared in any space.
        shares = self._shares_for(rows.size) if sketch is None and not callable(source) else self.blocks
        weights = mix[0].astype(rows.dtype, copy=False) if mix else None
        local_sketch = None if sketch is None or sketch.foreign else sketch
        if mix and len(shares) == 1:
            self.mix(*mix, target)

        def kernel(index: int) -> Small:
            share = shares[index]
            piece = target[share]
            if source is not None:
                piece[...] = source(index) if callable(source) else source[share]
            elif mix and len(shares) > 1:
                piece[...] = weights @ mix[1][:, share]
            products = kernels.dots(rows[:, share], piece, len(shares) > 1)
            if local_sketch is None:
                return products
            return np.concatenate((products, local_sketch.apply(index, piece)))

        parts = self._team.run(kernel, len(shares))
        if sketch is not None and sketch.foreign:
            parts = [np.concatenate((sum(parts), sketch.apply(0, target)))]
        short = self.total(parts)
        return Measurement(math.sqrt(abs(short.item(count - 1))), short[: count - 1], short[count:])

    def mix(self, weights: Small, rows: Rows, out: Vector) -> None:
        """Store the vector ``weights @ rows`` in ``out``, which may be one of the rows."""
        weights = weights.astype(rows.dtype, copy=False)
        shares = self._shares_for(rows.size)

        def kernel(index: int) -> None:
            out[shares[index]] = weights @ rows[:, shares[index]]

        self._team.run(kernel, len(shares))

    def transform(self, matrix: Small, rows: Rows, out: Array, add: bool = False) -> None:
        """Store or add ``matrix @ rows`` in ``out``. They may overlap, and little extra memory is used."""
        if rows.dtype.kind == "c" or matrix.dtype.kind != "c":
            matrix = matrix.astype(rows.dtype, copy=False)
        self.for_shares(rows.size, lambda share: kernels.transform(matrix, rows[:, share], out[..., share], add))

    def substitute(self, factor: Small, rows: Rows, out: Rows) -> None:
        """Store the rows of W R⁻¹ in ``out``, for an upper triangular R that may be ill-conditioned."""
        factor = factor.astype(rows.dtype)
        self.for_shares(rows.size, lambda share: kernels.substitute(factor, rows[:, share], out[:, share]))

    def collect(self, local: Array) -> Array:
        """Return all rows of an array on every rank, for problems that are no longer than they are wide."""
        return np.concatenate(self.ranks.gather(local))

    def for_shares(self, entries: int, kernel: Callable[[slice], Any]) -> list[Any]:
        """Call ``kernel`` on ranges that cover the local rows, for work on this many array entries."""
        shares = self._shares_for(entries)
        return self._team.run(lambda index: kernel(shares[index]), len(shares))

    def load(self, source: Source, out: Array) -> Array:
        """Store a vector, or rows of them, in ``out``."""

        def kernel(index: int) -> None:
            block = self.blocks[index]
            out[..., block] = source(index) if callable(source) else source[..., block]

        self.each(kernel)
        return out

    def add(self, first: Vector, second: Vector, scale: complex, out: Vector) -> Vector:
        """Store ``first + scale * second`` in ``out``, which may be ``second``."""

        def kernel(index: int) -> None:
            block = self.blocks[index]
            np.multiply(second[block], scale, out=out[block], dtype=out.dtype)
            out[block] += first[block]

        self.each(kernel)
        return out

    def inner(self, left: Rows, right: Rows) -> Small:
        """Return the inner products ``conj(left) @ right.T``."""
        parts = self.for_shares(left.size, lambda share: kernels.inner(left[:, share], right[:, share], left is right))
        return self.total(parts)

    def sketch(self, embedding: Embedding, rows: Explicit) -> Small:
        """Return the sketches of long vectors, as rows."""
        return self.total([self.local_sketch(embedding, rows)])

    def local_sketch(self, embedding: Embedding, rows: Explicit) -> Small:
        """Return this rank's term of `sketch`, for a caller that reduces several at once."""
        if embedding.foreign or len(self.blocks) == 1:
            return embedding.apply(0, rows)
        parts = self.each(lambda index: embedding.apply(index, rows[:, self.blocks[index]]))
        return sum(parts[1:], parts[0])

    def norm(self, vector: Vector) -> float:
        """Return the 2-norm, free of overflow and underflow. It is not finite if an entry is not."""
        norm = math.sqrt(abs(np.vdot(vector, vector))) if self.is_light(0) else self.sweep(vector[None]).norm
        if is_safe_norm(norm, vector.dtype):
            return norm
        largest = self.largest(vector)
        if not 0 < largest < math.inf:
            return largest
        scale = power_of_two(largest, vector.dtype)
        return scale * self.sweep((vector * (1 / scale))[None]).norm

    def row_norms(self, rows: Rows) -> Reals:
        """Return the 2-norms of vectors of moderate scale."""
        parts = self.for_shares(rows.size, lambda share: np.vecdot(rows[:, share], rows[:, share]).real)
        return np.sqrt(self.total(parts), dtype=np.float64)

    def largest(self, vectors: Array) -> float:
        """Return the largest magnitude of an entry."""
        return float(np.max(self.ranks.gather(np.abs(vectors).max(initial=0))))

    def random(self, generator: np.random.Generator, dtype: DType) -> Vector:
        """Return a vector with entries uniform in (-1, 1)."""
        parts = 2 if dtype.kind == "c" else 1
        return generator.uniform(-1, 1, parts * self.n).astype(np.finfo(dtype).dtype).view(dtype)

    def is_light(self, entries: int) -> bool:
        """Tell whether work on this many array entries is left to one thread of one process."""
        return not self.ranks.distributed and len(self.blocks) == 1 and entries < self._team.heavy_entries

    def _shares_for(self, entries: int) -> list[slice]:
        return self._shares if entries >= self._team.heavy_entries else self.blocks


def is_safe_norm(norm: float, dtype: DType) -> bool:
    """Tell whether squares at this scale, and far below it, can be summed in ``dtype``."""
    return 1e-9 < norm < 1e15 if dtype.char in "fF" else 1e-100 < norm < 1e100


def power_of_two(magnitude: float, dtype: DType | type[np.float64] = np.float64) -> float:
    """Return a power of two near ``magnitude`` whose reciprocal ``dtype`` can hold too."""
    limit = np.finfo(dtype).maxexp - 3
    return math.ldexp(1.0, min(max(math.frexp(magnitude)[1], -limit), limit))
