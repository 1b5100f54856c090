"""The inverse of an operator, by inner solves."""

import math

from ..aliases import DType, Matrix, Vector
from ..monitoring import History
from ..operators.inverses import Solver
from ..options import Options
from ..rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon
from ..session import Session
from . import driver
from .recycling import RecycledSpace
from .request import Request


def iterative_solver(operator: Matrix, dtype: DType, rtol: float, name: str, advice: str) -> Solver:
    """Invert an operator by inner GMRES solves, which learn from one another. One that fails raises ValueError."""
    eps = epsilon(dtype)
    space = RecycledSpace()
    aim = max(rtol / 100, FEW_ROUNDINGS * eps)
    acceptable = max(rtol, 4 * MANY_ROUNDINGS * eps * math.sqrt(operator.shape[0]))

    def solve(right: Vector) -> Vector:
        history = History()
        request = Request(operator, right.astype(dtype), rtol=aim, recycle=space, acceptable=acceptable)
        with Session(Options(monitor=history)) as session:
            solution, _ = driver.solve(session, request.validated(distributed=False))
        residual = history.records[-1].residual
        if not residual <= acceptable:
            raise ValueError(f"Error in inverting {name}: GMRES stalled at a residual of {residual:.1e}. {advice}")
        return solution

    return solve
