"""From a request to a restarted solve."""

import numpy as np

from ..aliases import Vector
from ..monitoring import Status
from ..operators.products import bind
from ..session import Session
from .plan import choose
from .request import Request
from .restarted import RestartedSolver
from .system import Iterate, system_for


def solve(session: Session, request: Request) -> tuple[Vector, int]:
    """Return the solution and SciPy's ``info``."""
    space = session.start(request.A, request.dtype, request.settings)
    plan, dtype, x0 = choose(session, request), session.dtype, request.x0
    b = np.ascontiguousarray(request.b, dtype)
    b_norm = space.norm(b)
    if not b_norm:
        session.report(0, 0, 0.0, Status.CONVERGED)
        return np.zeros(space.n, dtype), 0
    M = None if request.M is None else bind(request.M, space, dtype, "M")
    system = system_for(bind(request.A, space, dtype, "A"), b, M, request.side, plan.restart, plan.basis_dtype)
    solver = RestartedSolver(session, request, plan, system, b_norm)
    if isinstance(x0, str):
        x0 = b if M is None else M(b)
    start = Iterate(np.zeros(space.n, dtype), b, b_norm) if x0 is None else system.iterate(np.array(x0, dtype))
    result, status = solver.solve(start)
    session.report(solver.arnoldi.iterations, system.A.count, result.norm / b_norm, status)
    return result.x, 0 if status is Status.CONVERGED else plan.cycles
