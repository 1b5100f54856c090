"""The sign, or phase, of eigenvectors and singular vectors."""

import numpy as np

from ..aliases import Reals, Rows, Small
from ..parallel.space import Space


def standard_phases(space: Space, rows: Rows) -> Small:
    """Return the factors of modulus one that make a weighted sum of each vector's entries real and positive.

    The weights are positive, so a vector of one sign comes out positive. They are pseudo-random, so that no symmetry
    makes a sum zero, as it makes the largest entries tie. They depend on nothing but the index of the row.
    """
    end = space.offset + space.n
    weights = _FIRST_WEIGHTS[space.offset : end] if end <= len(_FIRST_WEIGHTS) else _weights(space.offset, space.n)
    sums = space.ranks.sum(rows @ weights.astype(rows.real.dtype, copy=False))
    return np.where(sums == 0, 1, np.sign(sums).conj()).astype(rows.dtype)


def _weights(first: int, count: int) -> Reals:
    return 1 + np.random.Generator(np.random.PCG64(0x516E).advance(first)).random(count)


# For a short vector, seeding a generator would take longer than all the rest.
_FIRST_WEIGHTS = _weights(0, 2**14)
