"""Which eigenvalues are wanted, and in what order they are returned."""

from typing import NamedTuple

import numpy as np

from ..aliases import Indices, Reals, Small


class Selection(NamedTuple):
    """The ``k`` best values by ``which``. In a real problem, imaginary parts count by their size."""

    which: str
    k: int
    real: bool

    def merit(self, values: Small) -> Reals:
        """Return what ``which`` makes as large as it can. "BE" has no such measure."""
        measure = abs(values) if self.which[1] == "M" else values.imag if self.which[1] == "I" else values.real
        measure = abs(measure) if self.which[1] == "I" and self.real else measure
        return measure if self.which[0] == "L" else -measure

    def ranking(self, values: Small) -> Indices:
        """Return the indices of the values from most to least wanted. Ties break the same way for every k."""
        if self.which == "BE":
            ascending = np.argsort(values.real, kind="stable")
            return np.column_stack([ascending[::-1], ascending]).ravel()[: len(values)]
        return np.lexsort((-values.imag, -values.real, -abs(values), -self.merit(values)))


def hermitian_order(values: Small, which: str, with_vectors: bool, shifted: bool) -> Indices:
    """Return the order in which `scipy.sparse.linalg.eigsh` gives real eigenvalues."""
    keys = {"LM": abs(values), "SM": -abs(values), "SA": -values}
    return np.argsort(values if with_vectors or shifted else keys.get(which, values), kind="stable")
