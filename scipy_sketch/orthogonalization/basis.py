"""The contract between solvers and orthogonalization strategies."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..aliases import Array, DType, Rows, Small, Vector
from ..operators.products import Operator
from ..parallel.space import Embedding, Measurement, Source, Sources, Space, is_safe_norm, power_of_two
from ..rounding import MANY_ROUNDINGS, epsilon
from ..sketches.drawing import SketchOptions
from ..validation import complex_if, double
from .helpers.factors import cholesky_factor, scaled_condition

Mix = tuple[Small, Rows]

#: A vector that still cancels after this many projections lies in the span of the basis.
MAX_PASSES = 5


class Purpose(enum.Enum):
    """What a basis is for, which decides how much rounding error it may carry."""

    #: Linear systems: the next restart corrects any error.
    RESIDUAL = enum.auto()
    #: Matrix functions: the Arnoldi relation must hold, but a short recurrence will do.
    FUNCTION = enum.auto()
    #: Matrix equations: the relation must hold and the basis must stay independent.
    PROJECTION = enum.auto()
    #: Eigenproblems and factorizations: the vectors themselves are kept.
    ORTHONORMAL = enum.auto()


@dataclass(frozen=True)
class BasisSpec:
    """Everything that a strategy needs to make the basis of one solve."""

    space: Space
    dtype: DType
    capacity: int
    purpose: Purpose
    sketches: SketchOptions
    generator: Callable[[], np.random.Generator]
    #: How many vectors make one step of a block method.
    band: int = 1
    #: The relative accuracy wanted of the result, which a strategy may trade for speed.
    tolerance: float = 0.0
    #: Whether sketches and small factors are in double precision, whatever ``dtype`` is.
    mixed_precision: bool = True
    #: Collects the names of the strategies that serve the solve.
    used: list[str] = field(default_factory=list)


class SketchFailure(Exception):
    """The length of a vector and that of its sketch have parted."""


class ProductOverflow(ValueError):
    """A vector to append holds NaN or inf. All ranks raise this together."""


class Basis:
    """Vectors W and a small triangular factor R, such that W R⁻¹ is orthonormal in some inner product.

    The inner product is the true one or that of a sketch. Solvers append vectors, combine them and
    read R; they never ask which strategy they have. A strategy implements `_orthogonalize`.

    Attributes
    ----------
    size : int
        The number of vectors.
    exhausted : bool
        True once more vectors would ruin the conditioning. The solver should end its cycle.
    metric_token : object
        Replaced whenever the inner product changes, and with it all of R.
    negligible : float
        A vector counts as dependent if less than this share of its length is new.
    """

    #: What `History.plan` calls the strategy.
    name: str
    #: The ``orth`` name of the next safer strategy, if there is one.
    fallback: str | None = "cgs2"
    #: The factor by which a true norm may exceed the one that R gives.
    distortion = 1.0
    #: Whether accuracy lasts through many thick restarts.
    restartable = False
    _embedding: Embedding | None = None

    def __init__(self, spec: BasisSpec, rows: Rows | None = None) -> None:
        self.spec = spec
        self.space = spec.space
        self.capacity = spec.capacity
        spec.used.append(self.name)
        self.size = 0
        self.exhausted = False
        self.metric_token = object()
        self._eps = epsilon(spec.dtype)
        self.negligible = 2 * self._eps
        self._small = double(spec.dtype) if spec.mixed_precision else spec.dtype
        self._rows = np.empty((spec.capacity, spec.space.n), spec.dtype) if rows is None else rows

    # What solvers call.

    def append(self, source: Source) -> Small:
        """Add what is new in a vector w, and return c, one longer than the old size, with w = W c.

        If nothing is new, the last entry of c is zero and the basis does not grow.
        """
        while True:
            # Throughout, w = W @ _column + _scale * (the first free row).
            self._column = np.zeros(self.size + 1, self._small)
            self._scale = 1.0
            try:
                if self._orthogonalize(source) and self.size < self.space.dimension:
                    self._column[-1] = self._scale
                    self.size += 1
                return self._column
            except SketchFailure:
                self._recover()

    def append_random(self) -> None:
        """Add a random direction, unless the basis spans everything."""
        wanted = min(self.size + 1, self.space.dimension)
        for _ in range(MAX_PASSES):
            if self.size < wanted:
                self.append(self.space.random(self.spec.generator(), self.spec.dtype))

    def extend(self, block: Rows, fill: bool = False) -> Small:
        """Append the rows of a block, by matrix products where that is safe, and return their columns c.

        With ``fill``, a random direction stands in for a dependent vector.
        """
        if len(block) == 1:
            column = self.append(block[0])
            if fill and not column[-1]:
                self.append_random()
            return column[: self.size, None]
        if len(block) and self.size + len(block) <= self.space.dimension:
            columns = self._orthogonalize_block(block)
            if columns is not None:
                self.size += len(block)
                return columns
        half = len(block) // 2
        parts = [self.extend(part, fill) for part in (block[:half], block[half:]) if len(part)]
        columns = np.zeros((self.size, len(block)), self._small)
        for part, start in zip(parts, (0, half), strict=False):
            columns[: len(part), start : start + part.shape[1]] = part
        return columns

    def vector(self, index: int) -> Vector:
        """Return one vector, to be read before the basis next changes."""
        return self._rows[index]

    def combine(self, weights: Small, out: Array | None = None) -> Array:
        """Return the leading vectors times a vector of weights, or as rows, times each column of a matrix."""
        if out is None:
            dtype = complex_if(weights.dtype.kind == "c", self.spec.dtype)
            out = np.empty((*weights.shape[1:], self.space.n), dtype)
        self.space.transform(weights.T, self._rows[: len(weights)], out)
        return out

    def accumulate(self, weights: Small, out: Rows) -> None:
        """Add to the rows of ``out`` what `combine` would give for a matrix of weights."""
        self.space.transform(weights.T, self._rows[: len(weights)], out, add=True)

    def factor(self) -> Small:
        """Return R."""
        return np.eye(self.size, dtype=self._small)

    def coordinates(self, column: Small) -> Small:
        """Return R times a column from `append`."""
        return column

    def true_factor(self) -> Small | None:
        """Return the R of the true inner product, or None if the basis is too ill-conditioned to give it.

        It may cost a Gram matrix: many operations, but at the speed of matrix products.
        """
        rows = self._rows[: self.size]
        return cholesky_factor(self.space.inner(rows, rows), self._eps)

    def express(self, block: Rows) -> Small:
        """Return the columns c of the projections of the rows of a block."""
        return self.space.inner(self._rows[: self.size], block)

    def rotate(self, matrix: Small, fixed: int = 0) -> None:
        """Replace W by W @ matrix in place. R @ matrix is well conditioned, and the first ``fixed`` vectors stay."""
        self.space.transform(matrix.T[fixed:], self._rows[: len(matrix)], self._rows[fixed : matrix.shape[1]])
        self.size = matrix.shape[1]

    def compress(self, matrix: Small, fixed: int = 0) -> bool:
        """Do `rotate` for a thick restart, or decline because errors would compound from one to the next."""
        if self.restartable:
            self.rotate(matrix, fixed)
        return self.restartable

    def growth(self) -> float:
        """Return how far the vectors that `release` gives are from orthonormal: 1 at best, and inf if dependent."""
        factor = self.true_factor()
        return math.inf if factor is None else scaled_condition(factor)

    def release(self) -> tuple[Rows, Small]:
        """Return the rows of W R⁻¹ and R. The basis is spent afterwards."""
        return self._rows[: self.size], self.factor()

    def clear(self) -> None:
        self.size = 0
        self.exhausted = False

    def note_origin(self, starts: Sources, operator: Operator) -> None:
        """Learn what the vectors to come are made from, in case they have to be made again."""

    def evolve(self) -> "Basis":
        """Return the basis that should take the next step: this one, or a successor with its vectors."""
        return self

    # What strategies implement.

    def _orthogonalize(self, source: Source) -> bool:
        """Load a vector, reduce it through `_subtract` to one of about unit norm, and tell if any is left."""
        raise NotImplementedError

    def _orthogonalize_block(self, block: Rows) -> Small | None:
        """Do for a well-conditioned block what `append` does for each row, or return None."""
        return None

    def _recover(self) -> None:
        """Mend the basis after a `SketchFailure`."""
        raise NotImplementedError

    # What strategies build on.

    def _span(self, first: int) -> Rows:
        """Return the vectors from ``first`` on, and the free row after them."""
        return self._rows[first : self.size + 1]

    def _load(self, source: Source, first: int, sketch: Embedding | None = None) -> Measurement:
        """Put a vector in the free row, and measure it against the vectors from ``first`` on."""
        rows = self._span(first)
        measured = self.space.sweep(rows, source=source, sketch=sketch)
        if not is_safe_norm(measured.norm, rows.dtype):
            largest = self.space.largest(self.space.load(source, rows[-1]))
            if not math.isfinite(largest):
                raise ProductOverflow("A product with the operator overflowed, or gave NaN or inf.")
            measured = self._measure(first, self._divide(power_of_two(largest, rows.dtype)), sketch)
        self._loaded_norm = self._scale * measured.norm
        return measured

    def _subtract(self, weights: Small, first: int, divisor: float) -> Mix:
        """Book the update w ← (w - W[first:] @ weights) / divisor, and return it for the space to run."""
        self._column[first:-1] += self._scale * weights
        self._scale *= divisor
        mix = np.empty(len(weights) + 1, self._small)
        mix[:-1] = weights
        mix[-1] = -1
        mix *= -1 / divisor
        return mix, self._span(first)

    def _divide(self, divisor: float) -> Mix:
        return self._subtract(self._column[:0], self.size, divisor)

    def _measure(self, first: int, mix: Mix, sketch: Embedding | None = None) -> Measurement:
        """Run an update, and measure the result against the vectors from ``first`` on."""
        return self.space.sweep(self._span(first), mix=mix, sketch=sketch)

    def _apply(self, mix: Mix) -> None:
        """Run an update whose outcome is known without a reduction."""
        self.space.mix(*mix, mix[1][-1])

    def _vanished(self, norm: float) -> bool:
        """Tell whether the free row, at this norm, is a negligible part of the vector that was loaded."""
        return self._scale * norm <= self.negligible * self._loaded_norm

    def _is_mostly_noise(self, norm: float) -> bool:
        """Tell whether a single projection has cancelled so much that it must be repeated."""
        return self._scale * norm <= MANY_ROUNDINGS * self._eps * self._loaded_norm
