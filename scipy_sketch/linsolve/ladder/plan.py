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

from ... import budget, costs
from ...errors import fits_in_memory
from ...operators.inverses import Care
from ...operators.inverses.plan import analysis_time, is_narrow
from ...plan import forced_method
from ...preconditioners import Diagonal, Estimate, Multigrid, Recipe
from ...preconditioners.plan import least_time_of_factors, setup_bytes, suits_multigrid
from ...rounding import epsilon
from ...session import Session
from ..plan import most_products
from ..request import SCIPY_RESTART, Request, Routine
from .anatomy import Anatomy

#: The vectors that `sgmres` is documented to hold beside its basis, and those of them that a short recurrence takes.
_SPARE_VECTORS = 30
_RECURRENCE_VECTORS = 14


class Rung(enum.StrEnum):
    """A preconditioner, by the name that `forcing` takes."""

    #: None, but for the polynomial of GMRES.
    PLAIN = "plain"
    DIAGONAL = "diagonal"
    #: What a recycled space holds for an earlier matrix.
    STALE = "stale"
    MULTIGRID = "multigrid"
    FACTORS = "factors"
    #: Factors with row exchanges, once the others have failed.
    PIVOTED = "pivoted factors"


CHEAP = frozenset({Rung.PLAIN, Rung.DIAGONAL})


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


class Plan:
    """Names rungs, their methods and their costs. All ranks ask the same questions, and get the same answers."""

    def __init__(self, session: Session, request: Request, anatomy: Anatomy) -> None:
        self._session, self._request, self._anatomy = session, request, anatomy
        self._traits = session.traits
        self._is_direct = request.routine is Routine.DIRECT
        #: Whether the memory has a documented bound.
        self._is_bounded = request.routine is Routine.GMRES
        self._is_forced = request.accelerate == "preconditioner"
        self._vector_bytes = session.dtype.itemsize * self._traits.rows
        self._earlier_time = 0.0 if request.recycle is None else request.recycle._time_spent
        # A limit that just suits a method of least residuals may be too tight for CG, whose residual can be far larger.
        is_limited = request.maxiter is not None and most_products(session, request) < costs.AMPLE_PRODUCTS
        self._needs_least_residual = is_limited and request.routine not in (Routine.CG, Routine.BICGSTAB)
        self._estimates: dict[Rung, Estimate] = {}

    # The rungs, in the order in which they can come.

    def first(self, earlier: Rung | None) -> Rung:
        """Return the first rung, given the one that an earlier call has ended on."""
        forced = forced_method(set(Rung) - {Rung.STALE})
        if forced is not None:
            return Rung(forced)
        if earlier is Rung.STALE or (earlier is not None and self._is_possible(earlier)):
            return earlier
        anatomy = self._anatomy
        if self._is_direct and (not anatomy.spread or is_narrow(anatomy.own)) and self._may_fit(Rung.FACTORS):
            return Rung.FACTORS
        if self._is_forced:
            digits = -math.log10(epsilon(self._session.dtype)) / 2
            offers = self._preferred(self._offers(None, {}, digits, lambda price: True))
            return min(offers, key=lambda each: each.price + digits * each.pace).rung
        return Rung.DIAGONAL if self._is_possible(Rung.DIAGONAL) and not self._digits_of_a_search else Rung.PLAIN

    def successor(self, rung: Rung, experiences: Experiences, spent: float, stay: float, digits: float) -> Rung | None:
        """Return a rung to move to, after this much time in all and since the last move, with some digits to go."""
        pace = experiences[rung].pace
        # A direct solve is long, and its peer factorizes at once.
        horizon = costs.FORECAST_HORIZON if self._is_direct else budget.HORIZON
        digits += self._earlier_time / pace  # a sequence is taken to go on for as long as it has lasted

        def is_in_reach(price: float) -> bool:
            return budget.is_due(costs.OFFERS_OVERHEAD + price, spent, digits * pace, horizon)

        def total(offer: Offer) -> float:
            # A cheap rung has shown no more than its time so far can vouch for.
            vouched = experiences.get(offer.rung) if offer.rung in CHEAP else None
            return offer.price + min(digits * offer.pace, horizon * vouched.time if vouched else math.inf)

        if digits <= 0 or not is_in_reach(analysis_time(self._traits)):
            return None
        # Once a preconditioner has been used, null vectors may have to be looked for.
        search = self._digits_of_a_search
        if set(experiences) != {Rung.PLAIN}:
            digits, search = digits + search, 0
        offers = [each for each in self._offers(rung, experiences, digits, is_in_reach) if each.pace < pace]
        if not offers:
            return None
        best = min(
            (each._replace(price=each.price + search * each.pace) for each in self._preferred(offers)), key=total
        )
        saving = digits * (pace - best.pace)
        if best.rung in experiences:
            # Each stay outlasts all earlier ones on the other rung, so going to and fro costs a small factor.
            return best.rung if min(stay, saving) >= max(best.price, experiences[best.rung].time) else None
        price = best.price
        if best.rung is Rung.MULTIGRID and self.routine(rung) is Routine.GMRES:
            price *= budget.HORIZON  # a polynomial starts slowly, and then is often nearly as fast as multigrid
        is_nearly_done = saving < price / 2
        return best.rung if budget.is_due(price, spent, saving, horizon) and not is_nearly_done else None

    def after_failure(self, experiences: Experiences, products_left: float) -> Rung | None:
        """Return the rung that follows a failure: a cheap one, or else any that costs less than the plain method."""
        most = products_left * self.time(Rung.PLAIN, 1, 1)
        offers = self._offers(None, experiences, math.inf, lambda price: price <= most)
        if self._is_direct and Rung.FACTORS in experiences:
            offers = [each for each in offers if each.rung is Rung.PIVOTED]
        offers = [each for each in offers if each.rung in CHEAP] or [each for each in offers if each.price <= most]
        return min(offers, key=lambda each: (each.price, each.pace)).rung if offers else None

    # What they are made of.

    def recipe(self, rung: Rung) -> Recipe:
        """Return that of a rung which is built."""
        anatomy, dtype = self._anatomy, self._session.dtype
        if rung is Rung.DIAGONAL:
            return Diagonal(anatomy.own, dtype, anatomy.is_hermitian)
        if rung is Rung.MULTIGRID:
            return Multigrid(anatomy.own, dtype)
        return anatomy.decomposition(Care.PIVOTED if rung is Rung.PIVOTED else Care.NONE, self._is_singular)

    def routine(self, rung: Rung, is_indefinite: bool = False) -> Routine:
        """Return the method of a rung, given whether CG has met both signs."""
        if rung in (Rung.FACTORS, Rung.PIVOTED) and self._traits.is_local:
            return Routine.DIRECT
        if self._anatomy.looks_definite and not (rung in CHEAP and (is_indefinite or self._needs_least_residual)):
            return Routine.CG
        return Routine.MINRES if self._anatomy.is_hermitian and rung in CHEAP else Routine.GMRES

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
        if rung is Rung.PLAIN:
            return Estimate(0, 0, costs.PLAIN_STEPS_PER_DIGIT, 0)
        if rung not in self._estimates:
            recipe = self.recipe(rung)
            own = recipe.forecast() if self._anatomy.own.rows else Estimate(0, 0, 0, 0)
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

    def is_the_named_method(self, rung: Rung) -> bool:
        """Tell whether a rung is the very method that would follow the ladder."""
        return rung is Rung.PLAIN and self._request.routine is self.routine(rung) is Routine.GMRES

    # Their offers.

    def _offers(
        self, running: Rung | None, experiences: Experiences, digits: float, is_in_reach: Callable[[float], bool]
    ) -> list[Offer]:
        """Return those of the other rungs. Factors are only analysed if a hopeful price for them would be taken."""
        failed = {rung for rung, experience in experiences.items() if experience.has_failed}

        def offers_of(*rungs: Rung) -> list[Offer]:
            open_rungs = (each for each in rungs if each is not running and each not in failed)
            return [
                Offer(each, self._price(each), self._pace(each, experiences))
                for each in open_rungs
                if self._is_possible(each)
            ]

        offers = offers_of(Rung.PLAIN, Rung.DIAGONAL, Rung.MULTIGRID)
        hope = self._hope_of_factors[0]
        untried = (each for each in offers if each.rung is Rung.MULTIGRID and each.rung not in experiences)
        is_outbid = any(each.price + digits * each.pace < hope for each in untried)
        if is_outbid or not (is_in_reach(hope) and self._may_precondition and self._analysis_fits(running)):
            return offers
        return offers + offers_of(Rung.PIVOTED if Rung.FACTORS in failed else Rung.FACTORS)

    def _preferred(self, offers: list[Offer]) -> list[Offer]:
        """A caller who asks for a preconditioner gets a cheap rung only if there is no other."""
        return [each for each in offers if each.rung not in CHEAP or not self._is_forced] or offers

    def _pace(self, rung: Rung, experiences: Experiences) -> float:
        measured, plain = (experiences.get(each, Experience()).pace for each in (rung, Rung.PLAIN))
        if not math.isnan(measured):
            return measured
        if rung is Rung.PLAIN and self._is_possible(Rung.DIAGONAL):
            return math.inf  # where the diagonal is worth a try, nothing says that going without would be better
        estimate = self.estimate(rung)
        forecast = estimate.steps_per_digit * self.time(rung, 1, 1, estimate.application)
        is_comparable = rung is Rung.DIAGONAL and not math.isnan(plain)
        return min(forecast, plain / self._anatomy.typical_spread) if is_comparable else forecast

    def _price(self, rung: Rung) -> float:
        estimate = self.estimate(rung)
        if not self._is_direct:
            return estimate.setup + budget.price_of_memory(estimate.bytes, self._allowance)
        # Factors that do not fit still make an offer, so that a hopeless iteration soon ends with their error.
        patience = costs.STEPS_BEFORE_GIVING_UP * self.time(Rung.PLAIN, 1, 1)
        return estimate.setup if self._may_fit(rung) else min(estimate.setup, patience)

    def _is_possible(self, rung: Rung) -> bool:
        anatomy = self._anatomy
        if rung is Rung.PLAIN or (self._is_direct and rung in (Rung.FACTORS, Rung.PIVOTED)):
            return True
        if rung is Rung.DIAGONAL:
            is_uneven = anatomy.spread > (0 if self._is_forced else costs.UNEVEN_DIAGONAL)
            return is_uneven and (anatomy.looks_definite or anatomy.has_strong_diagonal) and self._may_precondition
        if rung is Rung.MULTIGRID and not self._suits_multigrid:
            return False
        size = self.estimate(rung).bytes + _RECURRENCE_VECTORS * self._vector_bytes
        fits = all(self._session.ranks.gather(fits_in_memory(size)))
        return fits and (size <= self._allowance or not self._is_bounded) and self._may_precondition

    def _may_fit(self, rung: Rung) -> bool:
        return fits_in_memory(self.estimate(rung).bytes / 2)

    def _analysis_fits(self, running: Rung | None) -> bool:
        """Tell whether the analysis for factors has room beside the running method."""
        if self._hope_of_factors[1] or not self._is_bounded:
            return True
        vectors = _RECURRENCE_VECTORS
        if running is not None and self.routine(running) is Routine.GMRES and self._request.restart is not None:
            vectors = (self._cheap_restart or 0) + _SPARE_VECTORS
        return self._analysis_bytes + vectors * self._vector_bytes <= self._allowance

    # Facts, each found when it is first needed.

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

    @property
    def _is_singular(self) -> bool:
        """Whether the matrix is known to be, in a solve that must leave the null component alone."""
        return not self._is_direct and self._anatomy.is_floating

    @property
    def _digits_of_a_search(self) -> int:
        return 0 if self._is_direct or self._anatomy.floating_parts is not None else costs.DIGITS_OF_A_NULL_SEARCH

    @property
    def _may_precondition(self) -> bool:
        """Only for a Hermitian matrix is it known how to take a null vector out again."""
        return self._anatomy.is_hermitian or not self._is_singular
