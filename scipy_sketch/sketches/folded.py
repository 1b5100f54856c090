"""The solvers' default sketch for long vectors: a dense fold, then a sparse sign sketch."""

import math

import numpy as np

from ..aliases import Array, DType
from .base import Sketch, random_signs
from .sparse_sign import SparseSign

_DEPTH = 8
_LEAST_WIDTH = 400


class Folded(Sketch):
    """Random signs, a fold to a few thousand entries by one matrix product, and a `SparseSign` of those.

    Entries whose indices agree modulo a random prime share eight Gaussian sums. BLAS does that about
    three times as fast as SciPy scatters four entries per column. The price is a weaker guarantee: more
    than eight localized vectors in one class lose rank. Solvers notice that, and draw a `SparseSign`.

    It keeps a workspace, so one instance serves one thread.
    """

    def __init__(self, rows: int, n: int, *, rng: np.random.Generator) -> None:
        super().__init__(rows, n)
        least = folded_length(rows) // _DEPTH
        self._width = _next_prime(int(rng.integers(least, least + least // 4)))
        self._layers = math.ceil(n / self._width)
        self._signs = random_signs(rng, n)
        self._fold = rng.standard_normal((_DEPTH, self._layers))
        self._fold /= np.linalg.norm(self._fold, axis=0)
        # The fold has spread each entry over eight, so two nonzeros a column are plenty.
        self._finish = SparseSign(rows, _DEPTH * self._width, nonzeros=2, rng=rng)
        self._typed: dict[DType, tuple[Array, ...]] = {}

    def _forward(self, x: Array) -> Array:
        if x.ndim == 1:
            folded = self._fold_vector(x)
        elif x.strides[1] == x.itemsize and x.shape[1] > 1:
            folded = self._fold_row_major(x)
        else:
            return np.array([self._forward(column) for column in x.T], x.dtype).reshape(-1, self.shape[0]).T
        return self._finish._forward(folded)

    def _fold_vector(self, x: Array) -> Array:
        if x.dtype not in self._typed:
            real = np.finfo(x.dtype).dtype
            parts = x.itemsize // real.itemsize
            workspace = np.zeros((self._layers, parts * self._width), real)
            self._typed[x.dtype] = self._signs.repeat(parts).astype(real), self._fold.astype(real), workspace
        signs, fold, workspace = self._typed[x.dtype]
        np.multiply(np.ascontiguousarray(x).view(signs.dtype), signs, out=workspace.ravel()[: len(signs)])
        return (fold @ workspace).view(x.dtype).ravel()

    def _fold_row_major(self, X: Array) -> Array:
        # The signs go into the small factor, class by class, so that X is neither copied nor scaled.
        parts = X.view(np.finfo(X.dtype).dtype)
        fold = self._fold.astype(parts.dtype)
        folded = np.empty((_DEPTH, self._width, parts.shape[1]), parts.dtype)
        for start in range(self._width):
            signs = self._signs[start :: self._width]
            folded[:, start] = (fold[:, : len(signs)] * signs) @ parts[start :: self._width]
        return folded.reshape(_DEPTH * self._width, -1).view(X.dtype)


def folded_length(rows: int) -> int:
    """Return about how many entries the fold leaves, for a sketch of this length."""
    return _DEPTH * max(rows // 2, _LEAST_WIDTH)


def _next_prime(number: int) -> int:
    while any(number % divisor == 0 for divisor in range(2, math.isqrt(number) + 1)):
        number += 1
    return number
