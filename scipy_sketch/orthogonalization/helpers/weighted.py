"""Iterated classical Gram-Schmidt in the inner product of a positive definite matrix."""

import math

from ...aliases import Small, Vector
from ...operators.products import Operator
from ...parallel.space import Measurement, Source
from ..basis import BasisSpec, Mix
from .iterated import IteratedBasis


class IndefiniteWeight(Exception):
    """The weight is indefinite, or too close to singular on the vectors at hand, to serve as an inner product."""


class WeightedBasis(IteratedBasis):
    """A basis with Wᴴ M W = I. A generalized Hermitian problem is more accurate in this geometry."""

    name = "cgs2 in a weighted inner product"
    _name_with_window = "Lanczos in a weighted inner product"
    fallback = "cgs2"

    def __init__(self, spec: BasisSpec, weight: Operator, window: int = 0) -> None:
        super().__init__(spec, window=window)
        self._weight = weight
        self._largest_quotient = 0.0

    def _append_directly(self, vector: Vector) -> None:
        return None

    def _orthogonalize(self, source: Source) -> bool:
        first = max(self.size - self._window, 0) if self._window else 0
        measured = self._weigh(self._load(source, self.size), first)
        self._loaded_norm = self._scale * measured.norm
        if first and measured.norm:
            measured = self._measure_all(self._subtract(measured.dots, first, measured.norm))
        return self._project_until_orthogonal(measured)

    def _measure_all(self, mix: Mix) -> Measurement:
        return self._weigh(self._measure(self.size, mix))

    def _weigh(self, plain: Measurement, first: int = 0) -> Measurement:
        rows = self._span(first)
        products: Small = self.space.inner(rows, self._weight(rows[-1])[None])[:, 0]
        square = products[-1].real
        if plain.norm:
            quotient = square / plain.norm**2
            self._largest_quotient = max(self._largest_quotient, quotient)
            if not quotient > self._eps**0.6 * self._largest_quotient:
                raise IndefiniteWeight
        return Measurement(math.sqrt(square), products[:-1], plain.sketch)
