"""Division by the diagonal (Jacobi, 1845), which takes the units out of the equations."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import DType, Vector
from ..operators.products import Operator
from ..operators.traits import Traits
from ..parallel.space import Source
from ..session import Session
from . import plan
from .protocol import Estimate


class Reciprocals(NamedTuple):
    """A diagonal preconditioner."""

    weights: Vector
    name: str = "the diagonal"

    def operator(self, session: Session) -> Operator:
        blocks = session.space.blocks
        precision = np.finfo(session.dtype).dtype
        weights = self.weights.astype(session.dtype if np.iscomplexobj(self.weights) else precision, copy=False)

        def product(vector: Vector) -> Source:
            if len(blocks) == 1:
                return weights * vector
            return lambda index: weights[blocks[index]] * vector[blocks[index]]

        return Operator(session.space, session.dtype, product, fresh=True)


class Diagonal(NamedTuple):
    """The recipe for a matrix without a zero on its diagonal. If it must be ``definite``, it drops the signs."""

    traits: Traits
    dtype: DType
    definite: bool

    def forecast(self) -> Estimate:
        return plan.of_diagonal(self.traits, self.dtype)

    def build(self, session: Session) -> Reciprocals:
        weights = 1 / (abs(self.traits.centres) if self.definite else self.traits.centres)
        if not abs(weights).max() < np.finfo(self.dtype).max:
            raise la.LinAlgError("The reciprocal of the diagonal overflows.")
        return Reciprocals(weights)
