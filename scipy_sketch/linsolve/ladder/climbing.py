"""Corrections from whichever rung the plan names.

A correction is only a candidate. Whoever asks for it judges the result by a true residual, and calls `Ladder.give_up`
if the rung has let them down.
"""

import enum
import functools
import math

import numpy as np
import scipy.linalg as la

from ...aliases import Array, DType, Vector
from ...monitoring import Status
from ...operators.inverses import SingularPattern
from ...operators.products import Operator
from ...orthogonalization.basis import ProductOverflow
from ...parallel.space import power_of_two
from ...preconditioners.factors import Triangles
from ...rounding import epsilon
from ...session import Session
from ..gate import Equation, Iterate
from ..gmres import Built, Gmres
from ..meter import Meter
from ..recurrences import conjugate_gradients, minimal_residuals
from ..request import Request, Routine
from . import setups
from .account import Account, Watch
from .anatomy import Anatomy
from .plan import CHEAP, Plan, Rung
from .setups import Memo, Setup

#: The residual of CG can rise by the root of the condition number. Beyond this the system has no solution.
_MOST_RISE = 1e8


class Ending(enum.Enum):
    """Why a correction is over."""

    #: The method takes its tolerance for met.
    ARRIVED = enum.auto()
    #: The ladder has moved to another rung, or from CG to MINRES.
    MOVED = enum.auto()
    #: The set-up has failed, or the method has broken down or stagnated.
    FAILED = enum.auto()
    #: A monitor or the limit of products ends the solve.
    INTERRUPTED = enum.auto()


class Ladder:
    """The state of one call. ``rung`` is None once no rung is left. Factors have the ``precision`` of the result."""

    def __init__(
        self, session: Session, request: Request, A: Operator, precision: DType, memo: Memo | None = None
    ) -> None:
        self._session, self._request, self._memo = session, request, memo
        self.anatomy = (memo and memo.anatomy) or Anatomy(session, A, request.routine is not Routine.DIRECT, precision)
        if memo is not None:
            memo.anatomy = self.anatomy
        self.plan = Plan(session, request, self.anatomy)
        self._A = self.anatomy.operator(A)
        recycled = request.recycle
        self._account = Account(0.0 if recycled is None else recycled._time_spent)
        earlier, setup = (None, None) if recycled is None else setups.take(session, self.anatomy, recycled)
        self.rung: Rung | None = self.plan.first(earlier)
        self._setup = setup if self.rung is earlier else None
        self._M: Operator | None = None
        self._gmres: Gmres | None = None
        self._is_indefinite = False
        self.is_known_regular = setup is not None and setup.is_regular and earlier is not Rung.STALE
        #: Whether any correction has come from a preconditioner, other than a polynomial.
        self.has_preconditioned = False

    @property
    def is_direct(self) -> bool:
        """Whether the rung has factors of the very matrix. They take blocks, and ignore the tolerance."""
        return self.rung is not None and self.plan.routine(self.rung) is Routine.DIRECT

    def correct(
        self, residual: Array, norm: float, gain: float, meter: Meter, later: float = 0.0
    ) -> tuple[Array, Ending]:
        """Return a correction that is to multiply the norm of a residual by ``gain``.

        Some more digits may be wanted ``later``.
        """
        rung = self.rung
        assert rung is not None
        if not self._prepare(rung):
            return np.zeros_like(residual), Ending.FAILED
        setup = self._setup
        self.has_preconditioned |= setup is not None
        if self.is_direct:
            assert setup is not None and isinstance(setup.preconditioner, Triangles)
            self._session.note_method(self._name)
            return self.anatomy.solve(residual, setup.preconditioner.factors), Ending.ARRIVED
        application = 0.0 if setup is None else setup.estimate.application
        watch = Watch(self.plan, self._account, rung, self._A, application, meter, later)
        has_arrived = False

        def iterate(right: Vector) -> Vector:
            nonlocal has_arrived
            own_norm = norm if right is residual else self._session.space.norm(right)
            correction, has_arrived = self._iterate(rung, right, own_norm, gain * norm, watch)
            return correction

        was_indefinite = self._is_indefinite
        try:
            correction = self.anatomy.solve(residual, iterate)
        except (ProductOverflow, la.LinAlgError):
            if setup is None:
                raise
            return np.zeros_like(residual), Ending.FAILED  # the fault is with what we have built
        watch.settle()
        if has_arrived:
            return correction, Ending.ARRIVED
        if self._is_indefinite != was_indefinite:
            return correction, Ending.MOVED
        if watch.successor is not None:
            self._move(watch.successor)
            return correction, Ending.MOVED
        return correction, Ending.FAILED if meter.interruption is None else Ending.INTERRUPTED

    def give_up(self, meter: Meter) -> None:
        """Leave a rung for good."""
        assert self.rung is not None
        self._account.charge(self.rung, 0, has_failed=True)
        self._move(None)
        self.rung = self.plan.after_failure(self._account.experiences, meter.products_left)

    def retire(self) -> None:
        """Leave all rungs."""
        self._move(None)

    def close(self) -> None:
        """Fill the recycled space, if there is one."""
        if self._gmres is not None:
            self._gmres.close()
        if self._request.recycle is not None:
            is_regular = self.is_known_regular and self.rung is not Rung.STALE
            kept = None if self._setup is None or self.rung in CHEAP else self._setup._replace(is_regular=is_regular)
            is_ageing = self.rung in CHEAP or self.rung is Rung.STALE
            setups.store(self._request.recycle, kept, self._account.spent if is_ageing else 0.0)

    @property
    def _name(self) -> str:
        """That of the preconditioner."""
        name = "" if self._setup is None else self._setup.preconditioner.name
        is_whole = self._session.traits.is_local or self.rung in CHEAP
        return f"{'earlier ' * (self.rung is Rung.STALE)}{name}{'' if is_whole else ' of each block'}"

    def _move(self, rung: Rung | None) -> None:
        """Free what the present rung holds. The next one is built when it is first needed."""
        if self._gmres is not None:
            self._gmres.close()
        if self._memo is not None and self.rung is not None:
            self._memo.leave(self.rung)
        self._gmres = self._setup = self._M = None
        self._account.stay = 0.0
        self.rung = rung

    def _prepare(self, rung: Rung) -> bool:
        """Build and bind the rung's preconditioner if that is still to do, and tell whether it has worked."""
        if self._setup is None and rung is not Rung.PLAIN:
            build = functools.partial(setups.build, self._session, self.plan, self.anatomy, rung)
            built = build() if self._memo is None else self._memo.setup(rung, build)
            self._account.charge(rung, self.plan.estimate(rung).setup)
            if not isinstance(built, Setup):
                # Rows that were cut loose may have held the entries that the pattern lacks.
                is_final = isinstance(built, MemoryError) or (
                    isinstance(built, SingularPattern) and self.anatomy.is_whole
                )
                if is_final and self.is_direct and self._request.routine is Routine.DIRECT:
                    raise type(built)(*built.args)
                self._session.note_method(f"{rung} in vain")
                return False
            self._setup = built
        if self._setup is not None and self._M is None:
            self._M = self._setup.preconditioner.operator(self._session)
        return True

    def _iterate(self, rung: Rung, right: Vector, norm: float, tolerance: float, watch: Watch) -> tuple[Vector, bool]:
        """Run the rung's Krylov method, and tell whether it has arrived."""
        if norm <= tolerance:
            return np.zeros_like(right), True
        watch.tolerance = max(tolerance, epsilon(right.dtype) * norm)
        routine = self.plan.routine(rung, self._is_indefinite)
        if routine is Routine.GMRES:
            return self._by_gmres(rung, Equation(self._A, right, norm, watch.tolerance), watch)
        self._session.note_method(f"{routine} with {self._name}" if self._setup else routine)
        unit = power_of_two(norm, right.dtype)
        correction = np.zeros_like(right)
        arguments = self._A, self._M, right * (1 / unit), correction
        is_cg = routine is Routine.CG
        steady = norm / unit
        estimate = math.inf
        for estimate in conjugate_gradients(*arguments, rung in CHEAP) if is_cg else minimal_residuals(*arguments):
            # The residuals of CG are orthogonal, so this is what MINRES would have.
            steady = steady * estimate / math.hypot(steady, estimate) if is_cg else estimate
            is_over = watch.step(unit * estimate, unit * steady)
            if is_over or unit * estimate <= watch.tolerance or not estimate < _MOST_RISE * steady:
                break
        else:
            self._is_indefinite |= is_cg and rung in CHEAP
        correction *= unit
        return correction, unit * estimate <= watch.tolerance

    def _by_gmres(self, rung: Rung, equation: Equation, watch: Watch) -> tuple[Vector, bool]:
        if self._gmres is None:
            setup = self._setup
            request = self.plan.request_for_gmres(rung, 0 if setup is None else setup.estimate.bytes)
            built = Built("", 0.0) if setup is None else Built(self._name, setup.estimate.application)
            self._gmres = Gmres(self._session, request, self._A, self._M, built)
        start = Iterate(np.zeros_like(equation.b), equation.b, equation.b_norm)
        result, status = self._gmres.solve(equation, start, lambda estimate, _: watch.step(estimate))
        return result.x, status is Status.CONVERGED or result.norm <= self._request.acceptable * equation.b_norm
