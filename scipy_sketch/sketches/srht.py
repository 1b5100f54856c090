"""The subsampled randomized Hadamard transform (Ailon and Chazelle, 2006; Tropp, 2011), by matrix products."""

import math
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from ..aliases import Array, DType, Seed
from ..validation import as_generator
from .base import Sketch, in_real_arithmetic, random_signs

_STRIP_ENTRIES = 2**17


class SRHT(Sketch):
    """A sketch made of random signs, a Hadamard transform and a random sample of its rows.

    Parameters
    ----------
    rows : int
        The length of a sketch.
    n : int
        The length of the vectors. It need not be a power of two.
    rng : optional
        Anything `numpy.random.default_rng` takes. None is a fixed seed.

    See Also
    --------
    SparseSign, Gaussian

    Notes
    -----
    A Hadamard matrix is a Kronecker product of smaller ones. A few factors of order up to 16 are
    applied in full, as matrix products, and only the sampled rows of the last, large one are evaluated.
    The sampled rows get random signs too, so that sketches of row blocks can be summed.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import SRHT
    >>> abs(SRHT(4, 1000, rng=0) @ np.eye(1000)[7])
    array([0.5, 0.5, 0.5, 0.5])
    """

    def __init__(self, rows: int, n: int, *, rng: Seed = None) -> None:
        super().__init__(rows, n)
        rows, n = self.shape
        generator = as_generator(rng)
        # With as many groups as sampled rows, the last factor costs about one pass over the vector.
        bits = (rows - 1).bit_length()
        stages = math.ceil(bits / 4)
        self._factors = [hadamard(2 ** ((bits + stage) // stages), np.int8) for stage in range(stages)]
        self._groups = 2**bits
        self._width = math.ceil(n / 2**bits)
        order = 2 ** (self._width - 1).bit_length()
        self._group_of, last_row = np.divmod(generator.choice(self._groups * order, rows, replace=False), order)
        shared_bits = last_row.astype(np.uint32)[:, None] & np.arange(self._width, dtype=np.uint32)
        parity = (np.bitwise_count(shared_bits) & 1).view(np.int8)
        self._last_factor = (1 - 2 * parity) * random_signs(generator, rows)[:, None]
        self._signs = random_signs(generator, n)
        self._typed: dict[DType, Any] = {}

    def _constants(self, dtype: DType) -> tuple[Array, list[Array], Array]:
        if dtype not in self._typed:
            last_factor = self._last_factor[:, :, None] * dtype.type(self.shape[0] ** -0.5)
            self._typed[dtype] = self._signs.astype(dtype), [f.astype(dtype) for f in self._factors], last_factor
        return self._typed[dtype]

    def _real_forward(self, X: Array) -> Array:
        signs, factors, last_factor = self._constants(X.dtype)
        count = X.shape[1]
        groups = self._groups
        total = np.zeros((self.shape[0], count, 1), X.dtype)
        # Strips of the vector go through all factors while they are in cache.
        step = max(_STRIP_ENTRIES // (groups * count), 1)
        for start in range(0, self._width, step):
            width = min(step, self._width - start)
            part = slice(start * groups, (start + step) * groups)
            strip, spare = np.empty((2, count, width * groups), X.dtype)
            np.multiply(X[part].T, signs[part], out=strip[:, : len(signs[part])])
            strip[:, len(signs[part]) :] = 0
            for factor in factors:
                # Each product transforms the last axis and moves it to the front.
                np.matmul(factor, strip.reshape(-1, len(factor)).T, out=spare.reshape(len(factor), -1))
                strip, spare = spare, strip
            total += strip.reshape(groups, count, width)[self._group_of] @ last_factor[:, start : start + width]
        return total[:, :, 0]

    def _real_backward(self, Y: Array) -> Array:
        signs, factors, last_factor = self._constants(Y.dtype)
        block = np.zeros((self._groups, Y.shape[1], self._width), Y.dtype)
        np.add.at(block, self._group_of, Y[:, :, None] * last_factor.transpose(0, 2, 1))
        for factor in factors:
            block = block.reshape(len(factor), -1).T @ factor
        return (block.reshape(Y.shape[1], -1)[:, : len(signs)] * signs).T

    def _forward(self, x: Array) -> Array:
        return in_real_arithmetic(self._real_forward, x, self.shape[0])

    def _backward(self, y: Array) -> Array:
        return in_real_arithmetic(self._real_backward, y, self.shape[1])
