"""Which rung a system starts on, and when it moves to another.

One rule serves all moves. A rung offers a set-up, and then a time for each digit: forecast if it is untried, and
measured otherwise. The solve moves to the best offer when the budget rule says that its set-up is due. So it climbs
when a cheap rung is slow, and comes down from a dear one that is failing.
"""

import enum
import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ... import budget, costs
from ...errors import fits_in_memory
from ...operators.inverses import Care
from ...operators.inverses.plan import analysis_time, is_narrow
from ...plan import forced_method, method_is_free
from ...preconditioners import Decomposition, Diagonal, Estimate, Multigrid, Recipe
from ...preconditioners.plan import least_time_of_factors, setup_bytes, suits_multigrid
from ...rounding import epsilon
from ...session import Session
from ...validation import is_explicit
from ..request import SCIPY_RESTART, SCIPYS_ROUTINES, Request, Routine
from .anatomy import Anatomy

#: The vectors that `sgmres` is documented to hold beside its basis, and those of them that a short recurrence takes.
_SPARE_VECTORS = 30
_RECURRENCE_VECTORS = 14
#: A diagonal says little of a row if the other entries are this many times as large.
_WEAK_DIAGONAL = 4


class Rung(enum.StrEnum):
    """A preconditioner with its method, by the name that `forcing` takes."""

    #: The diagonal if it is uneven, under CG, MINRES or GMRES with its polynomial.
    DIAGONAL = "diagonal"
    #: MINRES, once CG has met both signs.
    INDEFINITE = "indefinite"
    #: What a recycled space holds for an earlier matrix.
    STALE = "stale"
    MULTIGRID = "multigrid"
    FACTORS = "factors"
    #: Factors with row exchanges, once the others have failed.
    PIVOTED = "pivoted factors"


CHEAP = frozenset({Rung.DIAGONAL, Rung.INDEFINITE})


class Experience(NamedTuple):
    """How a rung has done in this call."""

    #: In all, with its set-up.
    time: float = 0.0
    #: The time for a digit at its latest rate.
    pace: float = math.nan
    has_failed: bool = False


Experiences = Mapping[Rung, Experience]


class Offer(NamedTuple):
    """What a move to a rung would cost at once, and then for each digit."""

    rung: Rung
    price: float
    pace: float


def forecast_is_due(steps: int, products: int) -> bool:
    """Tell whether to look at the pace, after this much since the last look."""
    return steps >= costs.STEPS_PER_FORECAST or products >= 3 * costs.STEPS_PER_FORECAST


def products_for_the_ladder(session: Session, request: Request) -> int:
    """Return the products that ``maxiter`` allows each right-hand side, or zero if only the named method may run."""
    n = session.space.dimension
    products = request.iterations(n) * request.products_per_iteration
    if request.accelerate == "preconditioner":
        return products if request.maxiter != 1 else 0
    is_watched = any(session.ranks.gather(request.callback is not None))
    is_particular = (
        is_watched or request.keeps_vectors or request.galerkin or request.acceptable or request.M is not None
    )
    is_free = request.accelerate == "auto" and method_is_free(session.options) and not is_particular
    is_tight = products < min(costs.LEAST_PRODUCTS_OF_A_SAFEGUARD, 2 * n) or (
        request.routine is Routine.GMRES and request.iterations(n) < costs.FEW_CYCLES
    )
    is_worthwhile = n >= costs.LEAST_ROWS_ACCELERATED and not forced_method([request.routine])
    return products if is_free and session.traits.is_transparent and is_worthwhile and not is_tight else 0


def splits_vectors(session: Session, request: Request, climbs: bool) -> bool:
    """Tell whether the threads of the session should share every operation, as they do for GMRES."""
    traits = session.traits
    is_settled = len(session.space.blocks) == 1 or session.options.workers is not None
    if is_settled or traits.load >= costs.LOAD_OF_A_THREADED_RECURRENCE:
        return True
    return not (request.routine in (Routine.CG, Routine.MINRES) or (climbs and traits.is_local and traits.is_hermitian))


def is_left_to_scipy(session: Session, request: Request) -> bool:
    """Tell whether the named method is best run by SciPy. Our CG gains only on explicit matrices."""
    if request.routine is not Routine.CG:
        return request.routine in SCIPYS_ROUTINES
    is_opaque = not (session.traits.is_transparent and (request.M is None or is_explicit(request.M)))
    return is_opaque and not session.ranks.distributed and not forced_method([Routine.CG])


def ends_with_gmres(session: Session, request: Request) -> bool:
    """Tell whether the plain method is our GMRES. SciPy's routines cannot run across ranks."""
    return request.routine is Routine.GMRES or (session.ranks.distributed and request.routine in SCIPYS_ROUTINES)


class Plan:
    """Names rungs, their methods and their costs. All ranks ask the same questions, and get the same answers."""

    def __init__(self, session: Session, request: Request, anatomy: Anatomy) -> None:
        self._session, self._request, self._anatomy = session, request, anatomy
        self._traits = session.traits
        self._is_direct = request.routine is Routine.DIRECT
        self._is_forced = request.accelerate == "preconditioner"
        self._vector_bytes = session.dtype.itemsize * self._traits.rows
        self._earlier_time = 0.0 if request.recycle is None else request.recycle._time_spent
        self._estimates: dict[Rung, Estimate] = {}

    # The rungs, in the order in which they can come.

    def first(self, earlier: Rung | None) -> Rung:
        """Return the first rung, given the one that an earlier call has ended on."""
        forced = forced_method(set(Rung) - {Rung.STALE})
        if forced is not None:
            return Rung(forced)
        if earlier is Rung.STALE or (earlier is not None and self._is_possible(earlier)):
            return earlier
        if self._is_direct and (not self._least_on_diagonal or is_narrow(self._anatomy.own)):
            return Rung.FACTORS
        if self._is_forced:
            digits = -math.log10(epsilon(self._session.dtype)) / 2
            offers = self._preferred(self._offers(None, {}, digits, lambda price: True))
            return min(offers, key=lambda each: each.price + digits * each.pace).rung
        return Rung.DIAGONAL

    def successor(self, rung: Rung, experiences: Experiences, spent: float, stay: float, digits: float) -> Rung | None:
        """Return a rung to move to, after this much time in all and since the last move, with some digits to go."""
        pace = experiences[rung].pace
        # A direct solve is long, and its peer factorizes at once.
        horizon = costs.FORECAST_HORIZON if self._is_direct else budget.HORIZON
        digits += self._earlier_time / pace  # a sequence is taken to go on for as long as it has lasted

        def is_in_reach(price: float) -> bool:
            return budget.is_due(price, spent, digits * pace, horizon)

        def total(offer: Offer) -> float:
            # A cheap rung has shown no more than its time so far can vouch for.
            vouched = experiences.get(offer.rung) if offer.rung in CHEAP else None
            return offer.price + min(digits * offer.pace, horizon * vouched.time if vouched else math.inf)

        if digits <= 0 or not is_in_reach(costs.OFFERS_OVERHEAD + analysis_time(self._traits)):
            return None
        # Once a preconditioner is used, null vectors may have to be looked for.
        is_preconditioned = rung not in CHEAP or self._scales(rung)
        digits += self._digits_of_a_search * is_preconditioned
        offers = [offer for offer in self._offers(rung, experiences, digits, is_in_reach) if offer.pace < pace]
        if not is_preconditioned:
            offers = [each._replace(price=each.price + self._digits_of_a_search * each.pace) for each in offers]
        if not offers:
            return None
        best = min(self._preferred(offers), key=total)
        saving = digits * (pace - best.pace)
        if best.rung in experiences:
            # Each stay outlasts all earlier ones on the other rung, so going to and fro costs a small factor.
            return best.rung if min(stay, saving) >= max(best.price, experiences[best.rung].time) else None
        is_nearly_done = saving < best.price / 2
        return best.rung if budget.is_due(best.price, spent, saving, horizon) and not is_nearly_done else None

    def after_failure(self, experiences: Experiences, products_left: float) -> Rung | None:
        """Return the rung that follows a failure: the cheap one, or else any that costs less than the plain method."""
        most = products_left * self.time(Rung.DIAGONAL, 1, 1)
        offers = self._offers(None, experiences, math.inf, lambda price: price <= most)
        offers = [each for each in offers if each.rung in CHEAP] or [each for each in offers if each.price <= most]
        has_factorized = self._is_direct and Rung.FACTORS in experiences
        offers = [each for each in offers if each.rung is Rung.PIVOTED or not has_factorized]
        return min(offers, key=lambda each: each.price).rung if offers else None

    # What they are made of.

    def recipe(self, rung: Rung) -> Recipe | None:
        """Return the recipe of any rung but the stale one. None is the identity."""
        own, dtype = self._anatomy.own, self._session.dtype
        if rung in CHEAP:
            return Diagonal(own, dtype, self._anatomy.is_hermitian) if self._scales(rung) else None
        return Multigrid(own, dtype) if rung is Rung.MULTIGRID else self._decomposition(rung)

    def routine(self, rung: Rung) -> Routine:
        if rung in (Rung.FACTORS, Rung.PIVOTED) and self._traits.is_local:
            return Routine.DIRECT
        if not self._anatomy.is_hermitian:
            return Routine.GMRES
        if rung in CHEAP:
            return Routine.CG if rung is Rung.DIAGONAL and self._looks_definite else Routine.MINRES
        return Routine.CG if self._looks_definite else Routine.GMRES

    def request_for_gmres(self, rung: Rung, held: float) -> Request:
        """Return what GMRES is asked on a rung whose preconditioner holds some bytes."""
        request = self._request._replace(routine=Routine.GMRES, callback=None, callback_type=None, side="right")
        request = request._replace(accelerate="auto", maxiter=request.maxiter if self._is_bounded else None)
        if rung in CHEAP:
            return request._replace(restart=self._cheap_restart)
        # The cycle is linear only to single precision, so it takes the flexible side, with two vectors a step.
        room = (min(self._allowance, costs.BASIS_BYTES) - held) / self._vector_bytes - _RECURRENCE_VECTORS
        restart = int(min(max(room / 2, costs.LEAST_DEGREE), costs.SKETCH_IN_VECTORS - 1))
        return request._replace(side="flexible", accelerate=None, restart=restart, maxiter=None, recycle=None)

    def estimate(self, rung: Rung) -> Estimate:
        """Return the costs on the busiest rank."""
        if rung not in self._estimates:
            recipe = self.recipe(rung)
            own = Estimate(0, 0, costs.PLAIN_STEPS_PER_DIGIT * (recipe is None), 0)
            own = recipe.forecast() if recipe is not None and self._anatomy.own.rows else own
            estimate = Estimate(*map(max, zip(*self._session.ranks.gather(own), strict=True)))
            if not self._traits.is_local:
                estimate = estimate._replace(steps_per_digit=max(estimate.steps_per_digit, costs.BLOCK_STEPS_PER_DIGIT))
            self._estimates[rung] = estimate
        return self._estimates[rung]

    def time(self, rung: Rung, steps: float, products: float, application: float = 0.0) -> float:
        """Return the time of some steps and products. Each product comes with an application of the preconditioner."""
        traits = self._traits
        overhead, row = costs.RECURRENCE_WORK
        recurrence = overhead + costs.slowdown(self._session.dtype) * row * traits.rows
        rest = {Routine.GMRES: traits.step_time(), Routine.MINRES: 2 * recurrence}.get(self.routine(rung), recurrence)
        return steps * rest + products * (traits.product_time + application)

    def is_plain(self, rung: Rung) -> bool:
        """Tell whether a rung is the very method that would follow the ladder."""
        return self._request.routine is self.routine(rung) is Routine.GMRES and rung in CHEAP and not self._scales(rung)

    def _offers(
        self, running: Rung | None, experiences: Experiences, digits: float, is_in_reach: Callable[[float], bool]
    ) -> list[Offer]:
        """Return those of the other rungs. Factors are only analysed if a hopeful price for them would be taken."""
        failed = {rung for rung, experience in experiences.items() if experience.has_failed}

        def offer(rung: Rung) -> list[Offer]:
            if rung is running or rung in failed or not self._is_possible(rung):
                return []
            estimate = self.estimate(rung)
            pace = experiences.get(rung, Experience()).pace
            forecast = estimate.steps_per_digit * self.time(rung, 1, 1, estimate.application)
            return [Offer(rung, self._price(estimate), forecast if math.isnan(pace) else pace)]

        cheap = offer(Rung.INDEFINITE if Rung.DIAGONAL in failed and self._is_cg else Rung.DIAGONAL)
        multigrid = offer(Rung.MULTIGRID)
        hope = self._hope_of_factors[0]
        is_outbid = any(each.price + digits * each.pace < hope for each in multigrid if each.rung not in experiences)
        if is_outbid or not (
            is_in_reach(costs.OFFERS_OVERHEAD + hope) and self._may_precondition and self._analysis_fits(running)
        ):
            return cheap + multigrid
        return cheap + multigrid + offer(Rung.PIVOTED if Rung.FACTORS in failed else Rung.FACTORS)

    def _preferred(self, offers: list[Offer]) -> list[Offer]:
        return [each for each in offers if each.rung not in CHEAP or not self._is_forced] or offers

    def _price(self, estimate: Estimate) -> float:
        if not self._is_direct:
            return estimate.setup + budget.price_of_memory(estimate.bytes, self._allowance)
        # Factors that do not fit still make an offer, so that a hopeless iteration soon ends with their error.
        patience = costs.STEPS_BEFORE_GIVING_UP * self.time(Rung.DIAGONAL, 1, 1)
        return estimate.setup if fits_in_memory(estimate.bytes / 2) else min(estimate.setup, patience)

    def _is_possible(self, rung: Rung) -> bool:
        if rung in CHEAP:
            return True
        gather = self._session.ranks.gather
        if rung is Rung.MULTIGRID and not self._suits_multigrid:
            return False
        if self._is_direct and rung is not Rung.MULTIGRID:
            return True
        size = self.estimate(rung).bytes + _RECURRENCE_VECTORS * self._vector_bytes
        fits = all(gather(fits_in_memory(size))) and (size <= self._allowance or not self._is_bounded)
        return fits and self._may_precondition

    def _analysis_fits(self, running: Rung | None) -> bool:
        """Tell whether the analysis for factors has room beside the running method."""
        if self._hope_of_factors[1] or not self._is_bounded:
            return True
        vectors = _RECURRENCE_VECTORS
        if running is not None and self.routine(running) is Routine.GMRES and self._request.restart is not None:
            vectors = (self._cheap_restart or 0) + _SPARE_VECTORS
        return self._analysis_bytes + vectors * self._vector_bytes <= self._allowance

    def _decomposition(self, rung: Rung) -> Decomposition:
        floats = self._is_singular
        return self._anatomy.decomposition(Care.PIVOTED if rung is Rung.PIVOTED else Care.NONE, floats)

    def _scales(self, rung: Rung) -> bool:
        if not self._is_uneven:
            return False
        is_definite = rung is Rung.DIAGONAL and self._is_cg
        return (is_definite or self._has_strong_diagonal) and (self._anatomy.is_hermitian or self._may_precondition)

    # Facts, each found when it is first needed.

    @property
    def _is_bounded(self) -> bool:
        return self._request.routine is Routine.GMRES

    @property
    def _is_cg(self) -> bool:
        return self._anatomy.is_hermitian and self._looks_definite

    @functools.cached_property
    def _allowance(self) -> float:
        """The bytes that `sgmres` is documented to take at most. Its kin pay for more, and `sspsolve` has no bound."""
        if self._request.restart is not None:
            return (self._request.restart + _SPARE_VECTORS) * self._vector_bytes
        basis = min((costs.LONG_RESTART + 2 * costs.DEFLATED_DIRECTIONS) * self._vector_bytes, costs.BASIS_BYTES)
        basis = max(basis, SCIPY_RESTART * self._vector_bytes)
        return max(basis + _SPARE_VECTORS * self._vector_bytes, 2 * costs.SCRATCH_BYTES)

    @property
    def _analysis_bytes(self) -> float:
        return setup_bytes(self._traits.entries, self._session.dtype)

    @functools.cached_property
    def _cheap_restart(self) -> int | None:
        """A long basis leaves room for the analysis."""
        restart, taken = self._request.restart, math.ceil(self._analysis_bytes / self._vector_bytes)
        is_long = restart is not None and 3 * taken <= restart and restart**2 <= self._session.space.dimension
        return restart - taken if restart is not None and is_long else restart

    @functools.cached_property
    def _hope_of_factors(self) -> tuple[float, bool]:
        """A hopeful time for factors, and whether their forecast needs no analysis."""
        own = self._anatomy.own
        hope = (
            (least_time_of_factors(own, self._session.dtype), own.is_dense or is_narrow(own)) if own.rows else (0, True)
        )
        times, are_light = zip(*self._session.ranks.gather(hope), strict=True)
        return max(times), all(are_light)

    @functools.cached_property
    def _suits_multigrid(self) -> bool:
        own = self._anatomy.own
        return all(self._session.ranks.gather(not own.rows or suits_multigrid(own)))

    @functools.cached_property
    def _looks_definite(self) -> bool:
        traits = self._anatomy.traits
        return traits.largest(-traits.centres.real) < 0 or traits.largest(traits.centres.real) < 0

    @functools.cached_property
    def _least_on_diagonal(self) -> float:
        return -self._anatomy.traits.largest(-abs(self._anatomy.traits.centres))

    @functools.cached_property
    def _is_uneven(self) -> bool:
        traits = self._anatomy.traits
        spread = traits.largest(abs(traits.centres)) / (self._least_on_diagonal or math.nan)
        return spread > (0 if self._is_forced else costs.UNEVEN_DIAGONAL)

    @functools.cached_property
    def _has_strong_diagonal(self) -> bool:
        traits = self._anatomy.traits
        weak = np.count_nonzero(traits.radii > _WEAK_DIAGONAL * abs(traits.centres))
        return 2 * sum(self._session.ranks.gather(weak)) < self._session.space.dimension

    @property
    def _is_singular(self) -> bool:
        """Whether the matrix is known to be, in a solve that must leave the null component alone."""
        parts = None if self._is_direct or not self._traits.is_local else self._anatomy.floating_parts
        return parts is not None and len(parts) > 0

    @property
    def _digits_of_a_search(self) -> int:
        return 0 if self._is_direct or self._anatomy.floating_parts is not None else costs.DIGITS_OF_A_NULL_SEARCH

    @property
    def _may_precondition(self) -> bool:
        """Only for a Hermitian matrix is it known how to take a null vector out again."""
        return self._anatomy.is_hermitian or not self._is_singular
