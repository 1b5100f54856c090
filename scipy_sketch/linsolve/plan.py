"""Which method solves a linear system, and how that changes as the cycles show what the system is like.

Where products are cheap, a polynomial spares orthogonalization. Where they may be dear, deflation spares products.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import costs
from ..aliases import DType, Matrix
from ..parallel.distributed import DistributedMatrix
from ..plan import affordable_vectors, is_transparent, method_is_free
from ..session import Session
from ..validation import complex_if
from .request import Request

_SCIPY_RESTART = 20


class Plan(NamedTuple):
    """What the next cycle is to be."""

    length: int
    basis_dtype: DType
    side: str
    #: The degrees of the polynomials, each of which acts on the one before.
    degrees: tuple[int, ...] = ()
    #: The most directions to deflate.
    kept: int = 0
    #: Whether the steps apply the polynomial in single precision. Iterates are always formed in full.
    in_single: bool = False


class Outcome(NamedTuple):
    """How a cycle went. Norms are those that the system sees, which M on the left changes."""

    steps: int
    start_norm: float
    estimate: float
    #: The steps that the solve would still take at the cycle's last rate.
    steps_ahead: float
    #: Whether the residual was minimized in the true norm.
    exact: bool = True
    #: Whether the true residual was far above its estimate.
    fell_short: bool = False


class _Survey(NamedTuple):
    """The most that any rank has: of the time and the entries of a step's products, and of three traits."""

    product: float
    entries: float
    has_explicit: bool
    has_opaque_M: bool
    counts_steps: bool


class _Shelved(NamedTuple):
    """A plan that was given up, what was allowed then, and the figure that its successor has to beat."""

    plan: Plan
    most_polynomials: int
    may_deflate: bool
    figure: float


class Planner:
    """Makes the plans of one call.

    Attributes
    ----------
    cycles : int
        The most cycles for each right-hand side.
    adapts : bool
        Whether a plan may ever change.
    watches_preconditioner : bool
        Whether M might vary, and the solve may then turn flexible.
    """

    def __init__(self, session: Session, request: Request) -> None:
        self.request, self._session, self._space = request, session, session.space
        space, accelerate, maxiter, survey = (
            session.space,
            request.accelerate,
            request.maxiter,
            _survey(session, request),
        )
        self._restart = min(request.restart or _SCIPY_RESTART, space.dimension)
        self.cycles = maxiter or 10 * space.dimension
        self._steps = self.cycles if survey.counts_steps else (maxiter or math.inf) * self._restart
        self._products = (maxiter or math.inf) * (self._restart + 1)

        lasts = space.dimension >= costs.LEAST_ROWS_ACCELERATED and self.cycles >= costs.LEAST_CYCLES_ACCELERATED
        self._free = accelerate == "auto" and lasts and method_is_free(session.options) and not request.galerkin
        self._forced = accelerate if accelerate != "auto" and maxiter != 1 else None
        self.recycles = request.recycle is not None and maxiter != 1
        self._may_deflate = self._free or self.recycles or self._forced == "deflation"
        self._spare = costs.SPARE_DIRECTIONS_IF_EXPLICIT if survey.has_explicit else costs.SPARE_DIRECTIONS

        rows, is_flexible = max(space.sizes), request.side == "flexible" and request.M is not None
        self._product_share = survey.product / (costs.PASSES_IN_A_STEP * rows + costs.STEP_OVERHEAD)
        pays = self._free and self._product_share < costs.DEAREST_PRODUCT and self._restart >= costs.LEAST_DEGREE
        fits = not is_flexible and not (maxiter and survey.counts_steps)
        self._most_polynomials = costs.MOST_POLYNOMIALS if (pays and fits) or self._forced == "polynomial" else 0
        is_stencil = rows >= costs.LEAST_ROWS_IN_SINGLE and survey.entries <= costs.MOST_ROW_ENTRIES_IN_SINGLE * rows
        self._suits_single = self._free and is_stencil and session.dtype.char in "dD" and not self.recycles

        self._accelerates = self._may_deflate or self._most_polynomials > 0
        self.watches_preconditioner = accelerate is not None and survey.has_opaque_M and not is_flexible
        self.adapts = self._accelerates or self.watches_preconditioner
        self._before_retreat: _Shelved | None = None
        self._on_trial: _Shelved | None = None
        self._polynomial_is_proven = False
        #: Whether ``maxiter`` leaves no room for a lost gamble, and nothing has shown yet that one would be won.
        self.needs_evidence = self._free and self._products < costs.AMPLE_PRODUCTS and not self.recycles
        self._learning_time = 0 if math.isinf(survey.product) else costs.STEPS_WORTH_A_LESSON

    def first(self, degrees: tuple[int, ...] = (), varies: bool = False) -> Plan:
        """Return the first plan, given the polynomials and the kind of preconditioner of an earlier solve."""
        request, dtype = self.request, self._session.dtype
        dtype = complex_if(dtype.kind == "c", dtype if request.basis_dtype is None else request.basis_dtype)
        plan = Plan(self._length(dtype, request.side), dtype, request.side)
        if varies and self.watches_preconditioner:
            plan = self.flexible(plan)
        if 0 < len(degrees) <= self._most_polynomials and self._affords(degrees, math.inf, 0):
            plan = plan._replace(degrees=degrees)
        elif self._forced == "polynomial" and self._most_polynomials:
            plan = self._raised(plan, self._products / costs.POLYNOMIAL_HEADROOM)
        elif self._most_polynomials and request.maxiter is None and not self.recycles:
            # An easy solve is over before the fresh memory of a long basis is repaid, and a slow one gets a polynomial.
            is_large = max(self._space.sizes) >= costs.LEAST_ROWS_STARTED_SHORT
            plan = plan._replace(length=self._restart) if is_large else plan
        return self._deflated(plan, at_once=True) if self.recycles else plan

    def interrupts(self, plan: Plan, steps: int, steps_ahead: float, products: int) -> bool:
        """Tell whether a first polynomial is worth giving up the Krylov space of a running cycle."""
        return steps_ahead > 2 * steps and not plan.degrees and self._wants_polynomial(plan, steps_ahead, products)

    def revise(self, plan: Plan, outcome: Outcome, norm: float, products: int) -> Plan:
        """Return the plan after a sound cycle that has left this norm, as the system sees it."""
        if self.request.restart is None:
            plan = plan._replace(length=self._length(plan.basis_dtype, plan.side))
        if self.needs_evidence:
            return plan
        gain = norm / outcome.start_norm
        gain_per_product = gain ** (1 / (math.prod(plan.degrees) * max(outcome.steps, 1)))
        rival, self._on_trial = self._on_trial, None
        if rival and rival.figure < gain_per_product:
            self._most_polynomials, self._polynomial_is_proven = rival.most_polynomials, True
            return rival.plan
        if plan.in_single and _precision_has_cost(outcome, norm):
            return plan._replace(in_single=False, kept=0)
        if plan.degrees and self._may_deflate and not plan.kept and self._deflated(plan).kept:
            return self._deflated(plan)  # it gains more than a higher degree does
        stalled = bool(plan.degrees) and gain > costs.STALLED_POLYNOMIAL and not self._polynomial_is_proven
        hopeless = stalled and math.prod(plan.degrees) * plan.length > costs.HOPELESS_CYCLE
        if not hopeless and self._wants_polynomial(plan, outcome.steps_ahead, products):
            plan = self._raised(plan, outcome.steps_ahead)
            return plan if self.recycles else plan._replace(kept=0)
        if stalled:
            if gain < costs.FRUITLESS_POLYNOMIAL:  # a cycle without it will show which is the slower
                self._on_trial = _Shelved(plan, self._most_polynomials, self._may_deflate, gain_per_product)
            self._most_polynomials, plan = 0, plan._replace(degrees=(), in_single=False)
        return self._deflated(plan) if self._may_deflate else plan

    def note_residuals(self, cosine_with_last: float, cosine_with_older: float) -> None:
        """Take in how alike a residual is to those of one and of two restarts ago.

        If it returns to the older, restarts are throwing away what acceleration keeps (Baker, Jessup and Manteuffel,
        2005). If it moves on, as with convection, plain cycles speed up by themselves and acceleration may slow them.
        """
        self.needs_evidence &= cosine_with_older <= cosine_with_last

    def lesson_is_due(self, steps: int) -> bool:
        """Tell whether this many steps since the directions were last improved have cost as much as that does."""
        return steps >= self._learning_time or not self._free

    def retreat(self, plan: Plan, norm: float) -> Plan:
        """Return a plan without the acceleration that may have made a cycle fail, at this true residual norm."""
        self._before_retreat = self._before_retreat or _Shelved(plan, self._most_polynomials, self._may_deflate, norm)
        if plan.in_single:
            return plan._replace(in_single=False, kept=0)
        if plan.degrees:
            self._most_polynomials = len(plan.degrees) - 1
        else:
            self._may_deflate = False
        return plan._replace(degrees=plan.degrees[:-1], kept=0)

    def resume(self, plan: Plan, norm: float) -> Plan:
        """Return the plan for the next right-hand side. A retreat that did not help only met the limit of precision."""
        before, self._before_retreat, self._on_trial = self._before_retreat, None, None
        if before and before.plan.side == plan.side and norm > costs.GAIN_OF_A_GOOD_RETREAT * before.figure:
            plan, self._most_polynomials, self._may_deflate, _ = before
        return plan

    def flexible(self, plan: Plan) -> Plan:
        """Return the plan for a preconditioner that varies. It stores two vectors a step in the memory of one."""
        self._most_polynomials, self.watches_preconditioner, self._on_trial = 0, False, None
        length = self._length(plan.basis_dtype, "flexible")
        if self.request.restart is not None and plan.side != "flexible":
            length, self._spare = min(length, length // 2 + self._spare), 0
        return Plan(length, plan.basis_dtype, "flexible")

    def room_for_the_next(self, plan: Plan) -> int:
        """Return how many directions to take from the last cycle of one right-hand side to the next."""
        if self.recycles or (self._may_deflate and not self._most_polynomials):
            return plan.kept or (self._deflated(plan).kept if self._before_retreat is None else 0)
        return 0

    def steps_left(self, steps: int, products: int, products_per_step: int) -> float:
        """Return the steps that ``maxiter`` still allows a right-hand side that has had this much."""
        if not self._accelerates:
            return self._steps - steps
        # Forming an iterate and its residual costs as much as a step.
        return min(self._steps - steps, (self._products - products) / products_per_step - 1)

    def true_norm_pays(self, steps: int, gain: float) -> bool:
        """Tell whether a cycle that multiplies the residual by ``gain`` should end with a Gram matrix."""
        return gain > costs.WEAK_CYCLE or max(self._space.sizes) * steps**2 < costs.CHEAP_GRAM_MATRIX

    def _length(self, dtype: DType, side: str) -> int:
        request, space = self.request, self._space
        if request.restart is not None or (request.maxiter is not None and not self._free):
            return self._restart
        affordable = affordable_vectors(space, dtype) // (2 if side == "flexible" else 1)
        if self._may_deflate:
            affordable = affordable * costs.STEPS_PER_DIRECTION // (costs.STEPS_PER_DIRECTION + 2)
        useful = space.dimension if self._free else space.dimension // costs.ROWS_PER_STEP
        length = max(min(costs.LONG_RESTART, affordable, useful), self._restart)
        return self._session.sketches.longest_basis(length, self._restart)

    def _affords(self, degrees: tuple[int, ...], steps_ahead: float, products: int) -> bool:
        headroom = min(costs.POLYNOMIAL_HEADROOM * steps_ahead, costs.AMPLE_CYCLES * self._restart)
        return max(headroom, costs.LEAST_CYCLES_LEFT * math.prod(degrees) * self._restart) <= self._products - products

    def _wants_polynomial(self, plan: Plan, steps_ahead: float, products: int) -> bool:
        worth = costs.CYCLES_WORTH_A_RAISE * plan.length if plan.degrees else costs.STEPS_WORTH_A_POLYNOMIAL
        wanted = len(plan.degrees) < self._most_polynomials and steps_ahead > worth
        return wanted and not self.needs_evidence and self._affords(plan.degrees, steps_ahead, products)

    def _raised(self, plan: Plan, steps_ahead: float) -> Plan:
        """Add a polynomial. The first balances the products that its degree costs against the steps that it spares."""
        loss = costs.SHARE_LOST_PER_DEGREE + costs.PRODUCTS_PER_DEGREE / steps_ahead
        share = self._product_share if math.isfinite(self._product_share) else costs.TYPICAL_PRODUCT
        first = min(max(round((loss * share) ** -0.5), costs.LEAST_DEGREE), costs.MOST_DEGREE)
        degree = min(costs.DEGREE_RAISE if plan.degrees else first, plan.length)
        in_single = self._suits_single and not plan.degrees and plan.length <= costs.LONGEST_CYCLE_IN_SINGLE
        return plan._replace(degrees=(*plan.degrees, degree), in_single=in_single)

    def _deflated(self, plan: Plan, at_once: bool = False) -> Plan:
        """Add room for deflation. Under a given ``restart``, more than the spare vectors must come out of the basis.

        That basis is still in use when the first directions are found, so these have to fit beside it.
        """
        request, most = self.request, self._space.dimension // 3
        if request.recycle is not None and request.recycle.size is not None:
            return plan._replace(kept=min(request.recycle.size, most))
        full = request.restart or plan.length
        kept = min(max(full // costs.STEPS_PER_DIRECTION, self._spare), costs.DEFLATED_DIRECTIONS, most)
        if request.restart is None:
            return plan._replace(kept=kept)
        if request.maxiter is not None or plan.side == "flexible" or plan.degrees or not (plan.kept or at_once):
            return plan._replace(kept=plan.kept or min(self._spare, most))
        rows_per_vector = self._session.dtype.itemsize / plan.basis_dtype.itemsize
        kept = min(kept, self._spare + int(self._restart / costs.STEPS_PER_DIRECTION / rows_per_vector))
        return plan._replace(
            kept=kept, length=self._restart - math.ceil(2 * max(kept - self._spare, 0) * rows_per_vector)
        )


def forecast(norms: list[float], goal: float) -> float:
    """Return the steps to a goal, at the rate of the latter half of these norms."""
    span = len(norms) // 2
    if norms[-1] <= goal:
        return 0.0
    rate = math.log(norms[-1 - span] / norms[-1]) / span
    return math.log(norms[-1] / goal) / rate if rate > 0 and goal else math.inf


def forecast_is_due(steps: int) -> bool:
    """Tell whether to look ahead after this many steps of a cycle."""
    return steps >= costs.STEPS_THAT_SHOW_THE_RATE and not steps % costs.STEPS_BETWEEN_FORECASTS


def directions_to_keep(room: int, known: int, steps: int) -> int:
    """Return how many directions a cycle of this many steps should leave."""
    return min(room, known + steps // costs.STEPS_TO_FIND_A_DIRECTION)


def directions_to_refresh(steps_before: int, steps_left: float) -> int:
    """Return how many directions are worth a product each with a changed matrix, after a solve of this length."""
    return int(min(steps_before, max(steps_left, 0)) // costs.STEPS_PER_REFRESHED_DIRECTION)


def learning_pays(solves: int) -> bool:
    """Tell whether to improve the directions after this many solves with one matrix. They soon settle."""
    return solves <= costs.SOLVES_THAT_ALL_TEACH or solves.bit_count() == 1


def _precision_has_cost(outcome: Outcome, norm: float) -> bool:
    share = costs.SHARE_LOST_IN_SINGLE
    allowed = outcome.estimate ** (1 - share) * outcome.start_norm**share
    return bool(norm > max(allowed, costs.RESIDUAL_LEFT_IN_SINGLE * outcome.start_norm))


def _survey(session: Session, request: Request) -> _Survey:
    matrices = [request.A] if request.M is None else [request.A, request.M]
    own = _Survey(
        product=sum(map(_product_cost, matrices)),
        entries=sum(map(_entries, matrices)),
        has_explicit=any(map(is_transparent, matrices)),
        has_opaque_M=request.M is not None and not is_transparent(request.M),
        counts_steps=request.callback_type == "legacy",
    )
    return _Survey._make(map(max, zip(*session.ranks.gather(own), strict=True)))


def _entries(matrix: Matrix) -> float:
    """Return the entries that a product reads on this rank."""
    if not is_transparent(matrix):
        return math.inf
    return (matrix.interior if isinstance(matrix, DistributedMatrix) else matrix).size


def _product_cost(matrix: Matrix) -> float:
    """Return the time of a product on this rank, in entries read from the basis."""
    return costs.PRODUCT_OVERHEAD + _entries(matrix) * (1 if isinstance(matrix, np.ndarray) else costs.SPARSE_ENTRY)
