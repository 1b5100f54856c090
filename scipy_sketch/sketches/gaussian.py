"""The Gaussian sketch, which keeps lengths as in the lemma of Johnson and Lindenstrauss (1984)."""

from ..aliases import Array, Seed
from ..errors import require_memory
from ..validation import as_generator
from .base import Sketch, in_real_arithmetic


class Gaussian(Sketch):
    """A dense sketch with independent normal entries.

    It has the best guarantees and the highest cost: ``rows * n`` numbers are stored, and read at
    every product.

    Parameters
    ----------
    rows : int
        The length of a sketch.
    n : int
        The length of the vectors.
    rng : optional
        Anything `numpy.random.default_rng` takes. None is a fixed seed.

    Raises
    ------
    MemoryError
        If the matrix would take more than half of the machine's memory.

    See Also
    --------
    SparseSign, SRHT

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import Gaussian
    >>> (Gaussian(40, 1000, rng=0) @ np.eye(1000, 3)).shape
    (40, 3)
    """

    def __init__(self, rows: int, n: int, *, rng: Seed = None) -> None:
        super().__init__(rows, n)
        require_gaussian_fits(*self.shape)
        self._entries: Array = as_generator(rng).standard_normal((self.shape[0], self.shape[1]))
        self._entries *= self.shape[0] ** -0.5

    def _forward(self, x: Array) -> Array:
        if x.dtype.char == "d":
            return self._entries @ x
        return in_real_arithmetic(self._entries.__matmul__, x, self.shape[0])

    def _backward(self, y: Array) -> Array:
        return in_real_arithmetic(self._entries.T.__matmul__, y, self.shape[1])


def require_gaussian_fits(rows: int, n: int) -> None:
    require_memory(8 * rows * n, f"A Gaussian sketch of {rows} x {n}", "Use a sparse sign sketch or an SRHT.")
