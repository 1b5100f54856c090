"""The sign, or phase, of eigenvectors and singular vectors."""

import numpy as np

from ..aliases import Rows, Small
from ..parallel.space import Space


def standard_phases(space: Space, rows: Rows) -> Small:
    """Return the factors of modulus one that make a weighted sum of each vector's entries real and positive.

    The weights are positive, so a vector of one sign comes out positive. They are pseudo-random, so that no symmetry
    makes a sum zero, as it makes the largest entries tie. They depend on nothing but the index of the row.
    """
    stream = np.random.PCG64(0x516E).advance(space.offset)
    weights = (1 + np.random.Generator(stream).random(space.n)).astype(rows.real.dtype)
    sums = space.ranks.sum(rows @ weights)
    return np.where(sums == 0, 1, np.sign(sums).conj()).astype(rows.dtype)
