"""From a request to a solution for each right-hand side: by the ladder, or else by the method that was named."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..aliases import Array, Vector
from ..monitoring import Status
from ..operators.products import Operator, bind, is_self_adjoint
from ..rounding import epsilon
from ..session import Session
from .gate import Equation, Iterate
from .gmres import Gmres
from .ladder import Ascent, Ladder, NullSpace
from .meter import Meter
from .plan import climbs, ends_with_gmres, most_products, splits_vectors
from .request import Request, Routine
from .routines import NamedMethod

#: How a right-hand side may end, from best to worst.
_ENDINGS = [Status.CONVERGED, Status.STAGNATED, Status.MAX_ITERATIONS, Status.STOPPED]
_NEAR_MISS = 4


def solve(session: Session, request: Request) -> tuple[Array, int]:
    """Return the solution and SciPy's ``info``."""
    session.start(request.A, request.dtype, request.settings)
    sides = _RightSides(session, request)
    if request.b.ndim == 1:
        solution = sides.solve(request.b, request.x0, lambda x: x)
    else:
        given = isinstance(request.x0, np.ndarray)
        count = request.b.shape[1]
        solution = np.array(request.x0, session.dtype) if given else np.zeros(request.b.shape, session.dtype)
        for index in range(count):
            store = functools.partial(_store_column, solution, index)
            x0 = request.x0[:, index] if given else request.x0
            store(sides.solve(request.b[:, index], x0, store))
    return solution, sides.finish()


class _RightSides:
    """What the right-hand sides of a call share: the ladder, if the plan allows it, and the plain method after it."""

    def __init__(self, session: Session, request: Request) -> None:
        self._session = session
        self._request = request
        has_ladder = climbs(session, request)
        if not splits_vectors(session, request, has_ladder):
            session.join_blocks()
        self._A = A = bind(request.A, session.space, session.dtype, "A")
        self._M = M = None if request.M is None else bind(request.M, session.space, session.dtype, "M")
        if request.extras.get("check"):
            _require_symmetry(session, {"matrix A": A, "preconditioner M": M})
        # By itself, GMRES keeps to its own count of cycles.
        is_metered = has_ladder or request.routine is not Routine.GMRES
        self._meter = Meter(session, A, request, most_products(session, request) if is_metered else math.inf)
        self._ladder = Ladder(session, request, A, session.dtype) if has_ladder else None
        self._null_space = self._ladder and NullSpace(session, self._ladder, A)
        self._gmres: Gmres | None = None
        self._code = 0
        self._worst_residual = 0.0
        self._status = Status.CONVERGED

    def solve(self, b: Vector, x0: Vector | str | None, place: Callable[[Vector], Array]) -> Vector:
        """Return the solution for one right-hand side, or the iterate reached. ``place`` puts one among the others."""
        session, request = self._session, self._request
        b = np.ascontiguousarray(b, session.dtype)
        b_norm = session.space.norm(b)
        if not b_norm:
            return np.zeros_like(b)

        def show(x: Vector) -> None:
            if request.callback and request.callback_type == "x":
                session.space.call(request.callback, place(x))

        equation = Equation(self._A, b, b_norm, max(request.rtol * b_norm, request.atol))
        if isinstance(x0, str):
            x0 = b if self._M is None else self._M(b)
        is_zero = x0 is None or not any(session.ranks.gather(x0.any()))
        result = Iterate(np.zeros_like(b), b, b_norm) if is_zero else equation.iterate(np.array(x0, b.dtype))
        self._meter.begin(b_norm)
        if equation.is_solved_by(result):
            status = Status.CONVERGED
        elif session.stopped:
            status = Status.STOPPED
        else:
            result, status = self._attempts(equation, result, show)
        self._worst_residual = max(self._worst_residual, result.norm / b_norm)
        self._status = max(self._status, status, key=_ENDINGS.index)
        return result.x

    def finish(self) -> int:
        """Fill the recycled space, make the last record, and return ``info``."""
        for method in (self._ladder, self._gmres):
            if method:
                method.close()
        self._session.report(self._meter.steps, self._A.count, self._worst_residual, self._status)
        if self._status is Status.CONVERGED:
            return 0
        return self._code or self._request.iterations(self._session.space.dimension)

    def _attempts(self, equation: Equation, start: Iterate, show: Callable[[Vector], object]) -> tuple[Iterate, Status]:
        if not (self._ladder and self._null_space and self._ladder.rung):
            return self._plainly(equation, start, show)
        reached, status = Ascent(self._ladder, self._null_space, equation, self._meter, show).solve(start)
        if status is Status.STAGNATED and reached.norm < _NEAR_MISS * equation.tolerance:
            # Among rounding errors, the small steps of the plain method may still find a way under the tolerance.
            result, ending = self._plainly(equation, reached, show)
            return (result, ending) if result.norm < reached.norm else (reached, status)
        if status is not None:
            return reached, status
        self._ladder.retire()
        result, status = self._plainly(equation, start, show)
        if status is Status.CONVERGED:
            return result, status
        if equation.is_solved_by(reached):
            return reached, Status.CONVERGED
        # What the ladder has reached may hold a null vector, so it must be clearly the better.
        return result if result.norm <= 2 * reached.norm else reached, status

    def _plainly(self, equation: Equation, start: Iterate, show: Callable[[Vector], object]) -> tuple[Iterate, Status]:
        session, request = self._session, self._request
        if not ends_with_gmres(session, request):
            method = NamedMethod(session, request, self._A, self._M, self._meter)
            ending = method.solve(equation, start, show)
            self._code = method.code
            return ending
        self._gmres = self._gmres or Gmres(session, request, self._A, self._M)
        result, status = self._gmres.solve(equation, start, self._meter.step, show)
        return result, (status is Status.STOPPED and self._meter.interruption) or status


def _require_symmetry(session: Session, operators: dict[str, Operator | None]) -> None:
    for name, operator in operators.items():
        if operator and not is_self_adjoint(operator, session.generator(), epsilon(session.dtype) ** (1 / 3)):
            raise ValueError(f"non-symmetric {name}: MINRES needs a Hermitian one.")


def _store_column(solution: Array, index: int, column: Vector) -> Array:
    solution[:, index] = column
    return solution
