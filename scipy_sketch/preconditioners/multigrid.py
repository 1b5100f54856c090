"""A V-cycle of sparse products alone, with two Chebyshev steps on each side (Adams, Brezina, Hu and Tuminaro, 2003).

Each row is divided by the sum of its magnitudes (Baker, Falgout, Kolev and Yang, 2011). That bounds the spectrum by one
without any estimate, and puts all vectors in the units of the solution, so single precision suffices at any scale.
For a Hermitian definite matrix the cycle is Hermitian and definite too, up to those rounding errors.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Array, DType, Sparse, Vector
from ..operators.entries import by_entry, canonical, row_sums, with_entries
from ..operators.explicit import ExplicitProduct
from ..operators.products import Operator
from ..operators.traits import PLAIN_ASYMMETRY, Traits
from ..parallel.space import power_of_two
from ..rounding import slight_weight
from ..session import Session
from ..validation import complex_if, double, working_dtype
from . import plan
from .hierarchy import coarsen, with_small_indices
from .protocol import Estimate

#: The smoother's error polynomial is 1 - s z + p z². These s and p make it Chebyshev's for the interval from 1/5 to 1,
#: and for a matrix that is not Hermitian, two Jacobi steps that damp the whole disc around that interval.
_CHEBYSHEV = 30 / 7, 25 / 7
_JACOBI = 2 * 1.4, 1.4**2
#: A level of up to this many rows is inverted.
_COARSEST = 150


class Level(NamedTuple):
    """The scaled matrix of a level, and but for the last, the maps to the next one and back."""

    matrix: Sparse
    transfers: tuple[Sparse, ...]


class VCycle(NamedTuple):
    """A hierarchy. The first level's rows are multiplied by ``weights``. Without an inverse, the last only smooths."""

    weights: Vector
    levels: list[Level]
    inverse: Array | None
    #: With S the matrix of a level, which holds the factor s, the smoother takes a residual r to r + this * S r.
    second_step: float

    @property
    def name(self) -> str:
        return "multigrid"

    def operator(self, session: Session, dtype: DType | None = None) -> Operator:
        """Return the map on vectors of a type, by default that of the solve."""
        kind = dtype or session.dtype
        single = complex_if(session.dtype.kind == "c", np.float32)
        own = session.whole_space(len(self.weights))

        def bound(matrix: Sparse) -> Operator:
            space = session.whole_space(matrix.shape[0], plan.is_worth_threads(matrix))
            return Operator(space, single, ExplicitProduct(matrix, space, single), fresh=True)

        levels = [[bound(each) for each in (level.matrix, *level.transfers)] for level in self.levels]

        def product(vector: Vector) -> Vector:
            scaled = self.weights * vector
            unit = power_of_two(own.norm(scaled))
            right = np.multiply(scaled, 1 / unit, out=np.empty(len(scaled), single))
            del scaled
            return np.multiply(self._cycle(levels, right), unit, dtype=kind)

        return Operator(session.space, kind, product, fresh=True)

    def _cycle(self, levels: list[list[Operator]], right: Vector) -> Vector:
        if not levels:
            assert self.inverse is not None
            return (self.inverse @ right).astype(right.dtype)
        S, *transfers = levels[0]
        x = _plus_image(right, self.second_step, S, right)
        if transfers:
            R, P = transfers
            x = _plus_image(x, 1, P, self._cycle(levels[1:], R(_plus_image(right, -1, S, x))))
        residual = _plus_image(right, -1, S, x)
        x += residual
        return _plus_image(x, self.second_step, S, residual)


class Multigrid(NamedTuple):
    """The recipe, for a sparse matrix whose diagonal has one sign. Its diagonal is made heavier by a ``weight``."""

    traits: Traits
    dtype: DType
    weight: float = 0.0

    def forecast(self) -> Estimate:
        return plan.of_multigrid(self.traits, self.dtype)

    def build(self, session: Session) -> VCycle:
        given = canonical(self.traits.matrix)
        A = with_small_indices(with_entries(given, given.data.astype(double(given.dtype), copy=False)))
        first, second = _CHEBYSHEV if self.traits.asymmetry < PLAIN_ASYMMETRY else _JACOBI
        finest = weights = first * _reciprocal_sums(A)
        levels = []
        for R, P, coarse in coarsen(A, max(self.weight, slight_weight(working_dtype(given.dtype)))):
            coarse_weights = first * _reciprocal_sums(coarse)
            restriction = _single(R, R.data / weights[R.indices] * by_entry(R, coarse_weights))
            levels.append(Level(_scaled(A, weights), (restriction, _single(P, P.data))))
            A, weights = coarse, coarse_weights
            if A.shape[0] <= _COARSEST:
                return VCycle(finest, levels, np.linalg.inv(weights[:, None] * A.toarray()), -second / first**2)
        return VCycle(finest, [*levels, Level(_scaled(A, weights), ())], None, -second / first**2)


def _plus_image(base: Vector, weight: float, operator: Operator, vector: Vector) -> Vector:
    """Return ``base + weight * operator(vector)``, in one fork."""
    result = np.empty_like(base)

    def consume(block: slice, image: Vector) -> None:
        if abs(weight) != 1:
            image *= abs(weight)
        (np.add if weight > 0 else np.subtract)(base[block], image, out=result[block])

    operator.stream(vector, consume)
    return result


def _reciprocal_sums(A: Sparse) -> Vector:
    weights = np.sign(A.diagonal()).conj() / row_sums(A)
    if not (np.isfinite(weights).all() and weights.all()):
        raise la.LinAlgError("A level has a zero on its diagonal.")
    return weights


def _scaled(A: Sparse, weights: Vector) -> Sparse:
    values = by_entry(A, weights)
    values *= A.data
    return _single(A, values)


def _single(matrix: Sparse, values: Array) -> Sparse:
    return with_entries(matrix, values.astype(complex_if(values.dtype.kind == "c", np.float32)))
