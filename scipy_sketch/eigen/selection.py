"""Which eigenvalues are wanted, and in what order they are returned."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import Indices, Reals, Small
from ..rounding import epsilon
from .request import Request

#: The ends of a Hermitian spectrum at which the wanted values may lie.
SIDES = {"LA": [1], "SA": [-1], "LM": [1, -1]}


class Selection(NamedTuple):
    """The ``k`` best values by ``which``. In a real problem, imaginary parts count by their size."""

    which: str
    k: int
    real: bool
    #: A merit from which values are wanted even if that makes them more than ``k``.
    level: float = math.inf
    #: For "LM": the values are those of an inverse whose shift exceeds the one that counts by this much.
    offset: complex = 0.0

    def count(self, values: Small) -> int:
        return self.k if self.level == math.inf else max(self.k, int((self.merit(values) >= self.level).sum()))

    def ends(self) -> list["Selection"]:
        """Return selections with a merit that together make this one."""
        if self.which != "BE":
            return [self]
        return [self._replace(which="LA", k=self.k - self.k // 2), self._replace(which="SA", k=self.k // 2)]

    def nearest_with(self, merit: float, points: Small) -> Small:
        """Return the point of a given merit that is nearest to each point; none if no point has that merit."""
        measure = merit if self.which[0] == "L" else -merit
        if measure < 0 and (self.which[1] == "M" or (self.which[1] == "I" and self.real)):
            return points[:0]
        if self.which[1] == "M":
            directions = np.sign(points) * np.sign(1 + self.offset * points).conj()
            nearest = measure * np.where(directions == 0, 1, directions)
            return nearest / (1 - self.offset * nearest)
        if self.which[1] == "I":
            return points.real + 1j * measure
        return points - points.real + measure

    def merit(self, values: Small) -> Reals:
        """Return what ``which`` makes as large as it can. "BE" has no such measure."""
        if self.offset:
            # Values nearer to the shift than the offset tie, since their rounding errors would be magnified.
            return np.asarray(abs(values) / np.maximum(abs(1 + self.offset * values), abs(self.offset * values)), float)
        measure = abs(values) if self.which[1] == "M" else values.imag if self.which[1] == "I" else values.real
        measure = abs(measure) if self.which[1] == "I" and self.real else measure
        return np.asarray(measure if self.which[0] == "L" else -measure, float)

    def ranking(self, values: Small) -> Indices:
        """Return the indices of the values from most to least wanted. Ties break the same way for every k."""
        if self.which == "BE":
            ascending = np.argsort(values.real, kind="stable")
            return np.column_stack([ascending[::-1], ascending]).ravel()[: len(values)]
        return np.lexsort((-values.imag, -values.real, -abs(values), -self.merit(values)))


def transformed(values: Small, request: Request) -> Small:
    """Return what the caller's ``which`` applies to: the eigenvalues of the operator that SciPy would iterate."""
    sigma = request.sigma
    if sigma is None:
        return values

    def inverse(shift: complex) -> Small:
        distances = values - shift
        return 1 / np.where(distances == 0, epsilon(float) ** 2 * (abs(distances).max() or 1.0), distances)

    if request.part == "r":
        return (inverse(sigma) + inverse(sigma.conjugate())) / 2
    if request.part == "i":
        return (inverse(sigma) - inverse(sigma.conjugate())) / 2j
    return inverse(sigma) * {"normal": 1, "buckling": values, "cayley": values + sigma}[request.mode]


def preferred(values: Small, request: Request, real: bool) -> Indices:
    """Return the indices of the k eigenvalues that the caller's ``which`` and ``sigma`` prefer, the best first."""
    return Selection(request.which, request.k, real).ranking(transformed(values, request))[: request.k]


def hermitian_order(values: Small, which: str, with_vectors: bool, shifted: bool) -> Indices:
    """Return the order in which `scipy.sparse.linalg.eigsh` gives real eigenvalues."""
    keys = {"LM": abs(values), "SM": -abs(values), "SA": -values}
    return np.argsort(values if with_vectors or shifted else keys.get(which, values), kind="stable")
