"""From a request to a restarted solve for each right-hand side."""

import functools
from collections.abc import Callable

import numpy as np

from ..aliases import Array, Vector
from ..monitoring import Status
from ..operators.products import bind
from ..session import Session
from .gate import Equation, Iterate
from .plan import Plan
from .recycler import Recycler
from .request import Request
from .restarted import RestartedSolver
from .workspace import Workspace

#: How a right-hand side may end, from best to worst.
_ENDINGS = [Status.CONVERGED, Status.STAGNATED, Status.MAX_ITERATIONS, Status.STOPPED]


def solve(session: Session, request: Request) -> tuple[Array, int]:
    """Return the solution and SciPy's ``info``."""
    session.start(request.A, request.dtype, request.settings)
    sides = _RightSides(session, request)
    if request.b.ndim == 1:
        solution = sides.solve(request.b, request.x0, lambda x: x, is_last=True)
    else:
        given = isinstance(request.x0, np.ndarray)
        count = request.b.shape[1]
        solution = np.array(request.x0, session.dtype) if given else np.zeros(request.b.shape, session.dtype)
        for index in range(count):
            store = functools.partial(_store_column, solution, index)
            x0 = request.x0[:, index] if given else request.x0
            store(sides.solve(request.b[:, index], x0, store, is_last=index == count - 1))
    return solution, sides.finish()


class _RightSides:
    """What the right-hand sides of a call share. The workspace is set up when the first of them needs a step."""

    def __init__(self, session: Session, request: Request) -> None:
        self._session = session
        self._request = request
        self._plan = Plan(session, request)
        self._A = bind(request.A, session.space, session.dtype, "A")
        self._M = None if request.M is None else bind(request.M, session.space, session.dtype, "M")
        self._workspace: Workspace | None = None
        self._recycler: Recycler | None = None
        self._steps = self._last_steps = 0
        self._worst_residual = 0.0
        self._status = Status.CONVERGED

    def solve(self, b: Vector, x0: Vector | str | None, show: Callable[[Vector], Array], is_last: bool) -> Vector:
        """Return the solution for one right-hand side, or the iterate reached."""
        session, request = self._session, self._request
        b = np.ascontiguousarray(b, session.dtype)
        b_norm = session.space.norm(b)
        if not b_norm:
            return np.zeros_like(b)
        equation = Equation(self._A, b, b_norm, max(request.rtol * b_norm, request.atol))
        if isinstance(x0, str):
            x0 = b if self._M is None else self._M(b)
        result = Iterate(np.zeros_like(b), b, b_norm) if x0 is None else equation.iterate(np.array(x0, b.dtype))
        if equation.is_solved_by(result):
            status = Status.CONVERGED
        elif session.stopped:
            status = Status.STOPPED
        else:
            workspace = self._workspace = self._workspace or self._new_workspace()
            solver = RestartedSolver(session, self._plan, workspace, equation, show, self._steps)
            result, status = solver.solve(result)
            self._steps = self._steps + solver.steps
            self._last_steps = solver.steps
            if self._recycler or not is_last:
                solver.prepare_for_the_next(result.norm, status)
        self._worst_residual = max(self._worst_residual, result.norm / b_norm)
        self._status = max(self._status, status, key=_ENDINGS.index)
        return result.x

    def finish(self) -> int:
        """Fill the recycled space, make the last record, and return ``info``."""
        if self._recycler and self._workspace:
            self._recycler.store(self._workspace, self._last_steps)
        self._session.report(self._steps, self._A.count, self._worst_residual, self._status)
        return 0 if self._status is Status.CONVERGED else self._plan.cycles

    def _new_workspace(self) -> Workspace:
        session, plan, recycled = self._session, self._plan, self._request.recycle
        if recycled is not None and plan.recycles:
            self._recycler = Recycler(session, plan, recycled)
            workspace = Workspace(session, self._A, self._M, self._recycler.attempt)
            self._recycler.load(workspace)
        else:
            attempt = plan.first()
            workspace = Workspace(session, self._A, self._M, attempt)
            workspace.follow(attempt)
        return workspace


def _store_column(solution: Array, index: int, column: Vector) -> Array:
    solution[:, index] = column
    return solution
