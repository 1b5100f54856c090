"""The inverse of an operator, by inner solves."""

import math

from ..aliases import DType, Matrix, Vector
from ..monitoring import History
from ..operators.inverses import Solver
from ..validation import epsilon
from .front import sgmres
from .recycling import RecycledSpace


def iterative_solver(operator: Matrix, dtype: DType, rtol: float, name: str, advice: str) -> Solver:
    """Invert an operator by inner GMRES solves, which learn from one another. One that fails raises ValueError."""
    eps, space = epsilon(dtype), RecycledSpace()
    acceptable = max(rtol, 1000 * eps * math.sqrt(operator.shape[0]))

    def solve(right: Vector) -> Vector:
        history = History()
        solution, _ = sgmres(
            operator, right.astype(dtype), rtol=max(rtol / 100, 20 * eps), recycle=space, monitor=history
        )
        residual = history.records[-1].residual
        if not residual <= acceptable:
            raise ValueError(f"Error in inverting {name}: GMRES stalled at a residual of {residual:.1e}. {advice}")
        return solution

    return solve
