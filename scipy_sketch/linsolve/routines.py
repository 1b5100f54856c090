"""The methods that `scg` and its kin are named for, with the iterates that SciPy gives.

A method that claims success by a recurrence is restarted from the true residual, for as long as that helps.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, gcrotmk, lgmres

from ..aliases import Vector
from ..monitoring import Status
from ..operators.products import Operator
from ..parallel.space import power_of_two
from ..rounding import epsilon
from ..session import Session
from .gate import Equation, Iterate
from .meter import Meter
from .plan import is_left_to_scipy
from .recurrences import conjugate_gradients, minimal_residuals
from .request import Request, Routine

Show = Callable[[Vector], object]

#: These restart by themselves, and end on a true residual.
RESTARTED = {Routine.LGMRES: lgmres, Routine.GCROTMK: gcrotmk}
_SCIPYS = {Routine.CG: cg, Routine.BICGSTAB: bicgstab, **RESTARTED}


class _Halt(Exception):
    """Carries an iterate out of SciPy's routine."""


class NamedMethod:
    """Solves for one right-hand side. ``code`` is the ``info`` of a routine of SciPy's that has failed."""

    def __init__(self, session: Session, request: Request, A: Operator, M: Operator | None, meter: Meter) -> None:
        self._session, self._request, self._A, self._M, self._meter = session, request, A, M, meter
        self._is_scipys = is_left_to_scipy(session, request)
        self._iterations_left = request.iterations(session.space.dimension)
        self._multiply = getattr(request.A, "matvec", request.A.dot)
        self._last_product: tuple[Vector, Vector] | None = None
        self.code = 0

    def solve(self, equation: Equation, current: Iterate, show: Show) -> tuple[Iterate, Status]:
        """Return the last iterate, whether or not it is the best."""
        routine = self._request.routine
        self._session.note_method(f"SciPy's {routine}" if self._is_scipys else routine)
        if routine in RESTARTED:
            return self._restarted(equation, current, show)
        tolerance = equation.tolerance
        while True:
            start = current
            x, has_arrived = self._run(start, max(tolerance, epsilon(start.x.dtype) * start.norm), show)
            current = equation.iterate(x)
            if equation.is_solved_by(current):
                return current, Status.CONVERGED
            if self._session.stopped or not (self._iterations_left and has_arrived and current.norm < start.norm / 2):
                return current, self._failure
            tolerance = equation.tolerance / 2

    @property
    def _failure(self) -> Status:
        if self._session.stopped:
            return Status.STOPPED
        return Status.STAGNATED if self._iterations_left > 0 else Status.MAX_ITERATIONS

    def _run(self, start: Iterate, tolerance: float, show: Show) -> tuple[Vector, bool]:
        """Return the iterate that the method ends at, and whether it takes that for a solution."""
        unit = power_of_two(start.norm, start.x.dtype)
        residual = start.residual * (1 / unit)

        def show_correction(correction: Vector) -> None:
            if self._request.callback:
                show(start.x + unit * correction)

        if self._is_scipys:
            correction = self._by_scipy(residual, None, unit, tolerance, show_correction)
            self.code = min(self.code, 0)  # it has only counted the iterations that were left
            return start.x + unit * correction, not self.code
        recurrence = conjugate_gradients if self._request.routine is Routine.CG else minimal_residuals
        correction = np.zeros_like(residual)
        estimate = math.inf
        for estimate in recurrence(self._A, self._M, residual, correction):
            self._iterations_left -= 1
            show_correction(correction)
            self._meter.step(unit * estimate)
            if unit * estimate <= tolerance or self._session.stopped or not self._iterations_left:
                break
        return start.x + unit * correction, unit * estimate <= tolerance

    def _restarted(self, equation: Equation, start: Iterate, show: Show) -> tuple[Iterate, Status]:
        guess = None if self._request.x0 is None else start.x
        x = self._by_scipy(equation.b, guess, 1.0, equation.tolerance, show)
        operand, image = self._last_product or (None, x)
        is_at_hand = operand is x and not (self.code or self._session.stopped)  # a success has just multiplied its x
        result = equation.iterate(x, np.array(image if is_at_hand else self._product(x), x.dtype))
        return result, Status.CONVERGED if equation.is_solved_by(result) and not self.code else self._failure

    def _by_scipy(self, b: Vector, x0: Vector | None, unit: float, tolerance: float, show: Show) -> Vector:
        """Run SciPy's routine, on a right side that has been divided by ``unit``."""
        session, request = self._session, self._request

        def callback(x: Vector) -> None:
            self._iterations_left -= 1
            show(x)
            # It does not tell its residual, so a monitor costs a product, which is not counted.
            self._meter.step(unit * session.space.norm(b - self._multiply(x)) if session.monitored else math.nan)
            # CG would go on with NaN for all its iterations.
            if session.stopped or (request.routine is Routine.CG and not np.isfinite(x[0])):
                raise _Halt(x)

        A = LinearOperator(request.A.shape, self._product, dtype=b.dtype)
        options = {"rtol": 0, "atol": tolerance / unit, "maxiter": self._iterations_left, **request.extras}
        routine = functools.partial(_SCIPYS[request.routine], M=request.M, callback=callback, **options)
        try:
            x, self.code = session.space.call(routine, A, b, x0)
        except _Halt as halt:
            x = halt.args[0]
        return np.asarray(x)

    def _product(self, vector: Vector) -> Vector:
        self._A.counter.products += 1
        self._last_product = vector, self._multiply(vector)
        return self._last_product[1]
