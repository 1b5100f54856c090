"""Factors as a preconditioner. They need only be nearly right, since whoever uses them refines the solution.

So the zero diagonal of a saddle point is filled in slightly, which makes it quasi-definite and lets the pivots stay on
the diagonal in any order (Vanderbei, 1995; Gill, Saunders and Shinnerl, 1996). That spares most of the fill.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..aliases import DType, Explicit
from ..errors import require_memory
from ..operators.entries import canonical
from ..operators.inverses import Care, Factorizer, Factors
from ..operators.products import Operator
from ..operators.traits import Traits
from ..rounding import epsilon, slight_weight
from ..session import Session
from . import plan
from .protocol import Estimate

#: The solves that the choice among factorizations counts on.
_SOLVES = 3


class Triangles(NamedTuple):
    """A preconditioner that solves with factors."""

    factors: Factors

    @property
    def name(self) -> str:
        return str(self.factors.method)

    def operator(self, session: Session) -> Operator:
        return self.factors.operator(session.space, session.dtype)


class Decomposition:
    """The recipe. A matrix that ``floats`` is known to be singular, and gets a slightly heavier diagonal."""

    def __init__(self, traits: Traits, dtype: DType, care: Care = Care.NONE, floats: bool = False) -> None:
        self._traits, self._dtype, self._care, self._floats = traits, dtype, care, floats

    def forecast(self) -> Estimate:
        return self._estimate

    def build(self, session: Session) -> Triangles:
        if self._factorizer.is_foreseeable:
            # An order that allows for row exchanges, as SciPy's does, would take twice the forecast.
            require_memory(self._estimate.bytes / 2, f"A factorization of order {self._traits.rows:,}", "")
        with session.blas_threads(plan.wants_blas_threads(self._traits)):
            return Triangles(self._factorizer.factorize(0, _SOLVES, self._care))

    @functools.cached_property
    def _estimate(self) -> Estimate:
        return plan.of_factors(self._factorizer.forecast(0, _SOLVES, self._care), self._dtype)

    @functools.cached_property
    def _factorizer(self) -> Factorizer:
        matrix = self._perturbed() if self._care is Care.NONE else self._traits.matrix
        return Factorizer(matrix, None, self._dtype, self._traits)

    def _perturbed(self) -> Explicit:
        A, diagonal = self._traits.matrix, self._traits.centres
        if self._traits.is_dense or (diagonal.all() and not self._floats):
            return A
        change = diagonal * slight_weight(self._dtype) if self._floats else np.zeros_like(diagonal)
        if len(hollow := np.flatnonzero(diagonal == 0)):
            A = canonical(A).astype(diagonal.dtype)
            reciprocals = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
            complement = -(A[hollow].multiply(A[:, hollow].T) @ reciprocals)
            if not complement.all():
                return A
            # The error of the factors falls with this share, and that of the perturbation rises with it.
            change[hollow] = math.sqrt(epsilon(self._dtype)) * complement
        return A + sp.diags_array(change)
