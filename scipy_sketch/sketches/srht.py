"""The subsampled randomized Hadamard transform, by matrix products."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from ..validation import as_generator
from .base import Sketch, in_real_arithmetic, random_signs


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

    def __init__(self, rows: int, n: int, *, rng: Any = None) -> None:
        super().__init__(rows, n)
        rows, n = self.shape
        generator = as_generator(rng)
        # With as many groups as sampled rows, the last factor costs about one pass over the vector.
        bits = (rows - 1).bit_length()
        stages = math.ceil(bits / 4)
        self._factors = [hadamard(2 ** ((bits + stage) // stages), np.int8) for stage in range(stages)]
        self._groups, self._width = 2**bits, math.ceil(n / 2**bits)
        order = 2 ** (self._width - 1).bit_length()
        self._group_of, last_row = np.divmod(generator.choice(self._groups * order, rows, replace=False), order)
        shared_bits = last_row.astype(np.uint32)[:, None] & np.arange(self._width, dtype=np.uint32)
        parity = (np.bitwise_count(shared_bits) & 1).view(np.int8)
        self._last_factor = (1 - 2 * parity) * random_signs(generator, rows)[:, None]
        self._signs = random_signs(generator, n)
        self._typed: dict[np.dtype[Any], tuple[NDArray[Any], NDArray[Any]]] = {}

    def _constants(self, dtype: np.dtype[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        if dtype not in self._typed:
            scale = dtype.type(self.shape[0] ** -0.5)
            self._typed[dtype] = self._signs.astype(dtype)[:, None], (self._last_factor * scale)[:, None, :]
        return self._typed[dtype]

    def _full_factors(self, block: NDArray[Any]) -> NDArray[Any]:
        spare, batches = np.empty_like(block), 1
        for factor in self._factors:
            shape = (batches, len(factor), -1)
            np.matmul(factor.astype(block.dtype), block.reshape(shape), out=spare.reshape(shape))
            block, spare, batches = spare, block, batches * len(factor)
        return block.reshape(self._groups, self._width, -1)

    def _real_forward(self, X: NDArray[Any]) -> NDArray[Any]:
        signs, last_factor = self._constants(X.dtype)
        padded = np.empty((self._groups * self._width, X.shape[1]), X.dtype)
        np.multiply(X, signs, out=padded[: len(X)])
        padded[len(X) :] = 0
        return (last_factor @ self._full_factors(padded)[self._group_of])[:, 0]

    def _real_backward(self, Y: NDArray[Any]) -> NDArray[Any]:
        signs, last_factor = self._constants(Y.dtype)
        padded = np.zeros((self._groups, self._width, Y.shape[1]), Y.dtype)
        np.add.at(padded, self._group_of, last_factor.transpose(0, 2, 1) * Y[:, None, :])
        return self._full_factors(padded).reshape(-1, Y.shape[1])[: len(signs)] * signs

    def _forward(self, x: NDArray[Any]) -> NDArray[Any]:
        return in_real_arithmetic(self._real_forward, x, self.shape[0])

    def _backward(self, y: NDArray[Any]) -> NDArray[Any]:
        return in_real_arithmetic(self._real_backward, y, self.shape[1])
