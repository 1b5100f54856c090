"""From a request to a restarted solve for each right-hand side."""

import functools
from collections.abc import Callable

import numpy as np

from ..aliases import Array, Vector
from ..monitoring import Status
from ..operators.products import bind
from ..session import Session
from .carry import Carrier
from .gate import Equation, Iterate
from .method import Method
from .plan import Planner, learning_pays
from .request import Request
from .restarted import RestartedSolver
from .system import bind_preconditioner

#: How a right-hand side may end, from best to worst.
_ENDINGS = [Status.CONVERGED, Status.STAGNATED, Status.MAX_ITERATIONS, Status.STOPPED]


def solve(session: Session, request: Request) -> tuple[Array, int]:
    """Return the solution and SciPy's ``info``."""
    session.start(request.A, request.dtype, request.settings)
    call = _Call(session, request)
    if request.b.ndim == 1:
        solution = call.solve(request.b, request.x0, lambda x: x, is_last=True)
    else:
        given, count = isinstance(request.x0, np.ndarray), request.b.shape[1]
        solution = np.array(request.x0, session.dtype) if given else np.zeros(request.b.shape, session.dtype)
        for index in range(count):
            store = functools.partial(_store_column, solution, index)
            store(
                call.solve(
                    request.b[:, index], request.x0[:, index] if given else request.x0, store, index == count - 1
                )
            )
    return solution, call.finish()


class _Call:
    """What the right-hand sides of a call share. The method is set up when the first of them needs a step."""

    def __init__(self, session: Session, request: Request) -> None:
        self._session, self._request, self._planner = session, request, Planner(session, request)
        self._A = bind(request.A, session.space, session.dtype, "A")
        self._M = None if request.M is None else bind_preconditioner(request.M, session.space, session.dtype)
        self._method: Method | None = None
        self._carrier: Carrier | None = None
        self._steps = self._last_steps = 0
        self._worst_residual, self._status = 0.0, Status.CONVERGED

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
            method = self._method = self._method or self._new_method()
            solver = RestartedSolver(session, self._planner, method, equation, show, self._steps)
            result, status = solver.solve(result)
            self._steps, self._last_steps = self._steps + solver.steps, solver.steps
            if self._carrier or not is_last:
                self._prepare_for_the_next(method, result.norm, solver.has_stalled and status is not Status.CONVERGED)
        self._worst_residual = max(self._worst_residual, result.norm / b_norm)
        self._status = max(self._status, status, key=_ENDINGS.index)
        return result.x

    def finish(self) -> int:
        """Fill the recycled space, make the last record, and return ``info``."""
        if self._carrier and self._method:
            self._carrier.keep(self._method, self._last_steps)
        self._session.report(self._steps, self._A.count, self._worst_residual, self._status)
        return 0 if self._status is Status.CONVERGED else self._planner.cycles

    def _new_method(self) -> Method:
        session, planner, recycled = self._session, self._planner, self._request.recycle
        if recycled is not None and planner.recycles:
            self._carrier = Carrier(session, planner, recycled)
            method = Method(session, self._request, self._A, self._M, self._carrier.plan)
            self._carrier.teach(method)
        else:
            plan = planner.first()
            method = Method(session, self._request, self._A, self._M, plan)
            method.follow(plan)
        return method

    def _prepare_for_the_next(self, method: Method, norm: float, stalled: bool) -> None:
        method.solves += 1
        room = self._planner.room_for_the_next(method.plan)
        if stalled:
            method.deflation.keep_only_eigenvectors()
        elif room and learning_pays(method.solves):
            method.learn(room)
        method.follow(self._planner.resume(method.plan, norm))
        method.restart_count()


def _store_column(solution: Array, index: int, column: Vector) -> Array:
    solution[:, index] = column
    return solution
