"""Which attempt at an eigenproblem comes first, which takes over from a slow one, and which follows a failure.

The three public methods list them in the order of "What auto chooses" in the manual.
"""

import functools
import math

import numpy as np

from .. import budget, costs
from ..errors import fits_in_memory
from ..krylov.starts import Certify, has_zeros
from ..operators.inverses import Factorizer, Forecast
from ..operators.traits import Traits
from ..plan import StepTime, affordable_vectors, believed_steps, forced_method, method_is_free, price_of_inverse
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from .arnoldi import ArnoldiIteration
from .arpack import ARPACK_REPEATS
from .attempt import ARPACK, DENSE, END, Attempt, Evidence, Failure, Orthogonalization
from .davidson.plan import DAVIDSON, DavidsonPlan
from .ends import are_not_nearest
from .filters.base import Filter
from .filters.plan import chebyshev_filter, general_filter
from .iteration import ROOM, Schedule
from .request import Request
from .selection import SIDES, Selection

#: A random start converges in no fewer steps than this.
_FIRST_TEST = 12
#: Tests come after no fewer steps than this, even if products are dear.
_LEAST_STRIDE = 2


def may_take_shortcuts(session: Session, request: Request) -> bool:
    plain = request.method != "krylov-schur" or request.block_size > 1 or request.accelerate != "auto"
    return method_is_free(session.options) and not plain


def lapack_bytes(n: int) -> int:
    return 6 * np.dtype(complex).itemsize * n**2


class Plan:
    """Names attempts from the request, the traits of A, and the evidence so far. It changes nothing."""

    def __init__(self, session: Session, request: Request, traits: Traits, evidence: Evidence) -> None:
        self._session, self._request, self._traits, self._evidence = session, request, traits, evidence
        self._n = session.space.dimension
        self._is_local = traits.is_local and request.is_explicit
        self._is_cheap = traits.is_transparent and request.M is None and request.sigma is None
        self._is_free = may_take_shortcuts(session, request)
        self._must_filter = request.accelerate == "polynomial"
        v0 = request.v0
        #: Whether v0 may be meant to select a sector, so that no shortcut may ignore it.
        self.keeps_to_start = v0 is not None and (request.certify is Certify.NEVER or has_zeros(session.space, v0))
        length, later_length = self._lengths()
        rest = traits.step_time(length)
        # A product of unknown cost counts as much as the rest of a step.
        self._step = StepTime(traits.product_time if self._is_cheap else rest, rest)
        self._plain = self._plain_attempt(length, later_length)

    def first(self) -> Attempt:
        request = self._request
        most_rows = max(costs.MOST_ROWS_FOR_LAPACK[request.hermitian], costs.LAPACK_ROWS_PER_PAIR * request.k)
        forced = forced_method([DENSE, ARPACK, DAVIDSON, request.method])
        if (forced == DENSE if forced else self._n <= most_rows) and self._allows_lapack():
            return self._plain._replace(method=DENSE)
        if (forced == ARPACK if forced else self._arpack_is_ahead()) and self._allows_arpack():
            return self._plain._replace(method=ARPACK, allowance=costs.ARPACK_STEPS)
        if self._allows_davidson() and (shortcut := self._in_place_of_factors(forced)):
            return shortcut
        # The plain method has to factorize M, so if that is as full as A, the inverse costs nothing more.
        if request.which == "SM" and not request.hermitian and self._allows_inverse() and self._mass_is_heavy():
            return self._inverse() or self._plain
        return self._plain

    def successor(self, attempt: Attempt, iteration: ArnoldiIteration) -> Attempt | None:
        """Return a dearer attempt that has become due after a full cycle, if there is one."""
        if attempt.is_last_resort:
            return None
        if self._lapack_is_due(attempt, iteration):
            return self._plain._replace(method=DENSE)
        if self._allows_davidson() and (davidson := self._davidson_if_due(attempt, iteration)):
            return davidson
        if self._inverse_would_help() and self._inverse_is_due(attempt, iteration) and (inverse := self._inverse()):
            return inverse
        if self._should_weigh_filter(attempt, iteration):
            return self._filtered(iteration)
        return None

    def after_failure(self, attempt: Attempt, failure: Failure, iteration: ArnoldiIteration | None) -> Attempt | None:
        """Return an attempt that may succeed where one has failed, if there is one."""
        is_rejected = failure in (Failure.INEXACT, Failure.UNUSABLE)
        if attempt.method in (DENSE, ARPACK):
            return self.first()
        if attempt.method == DAVIDSON:
            return self._davidson(attempt.allowance) or self.first()
        if attempt.method == END:
            return self._plain
        if failure is Failure.INDEFINITE_MASS:
            return attempt._replace(orthogonalization=Orthogonalization.AS_NAMED)
        if attempt.filter is not None:
            return None if self._must_filter and failure is Failure.EXHAUSTED else self._plain
        if is_rejected and iteration is not None and (moved := self.moved_shift(attempt, iteration)):
            return moved
        if not attempt.is_last_resort and self._inverse_may_mend(failure):
            davidson = self._davidson(self._price_of_inverse(attempt)) if self._allows_davidson() else None
            if remedy := davidson or self._inverse():
                return remedy
        return self._last_resort(attempt, failure) if is_rejected else None

    # The plain iteration.

    def _lengths(self) -> tuple[int, int]:
        """Return the length of the basis at first, and once it has proved slow."""
        request, session = self._request, self._session
        least = request.basis_length(self._n)
        if request.ncv is not None or not method_is_free(session.options):
            return least, least
        most = max(min(self._n // 2, affordable_vectors(session.space, session.dtype)), least)
        short, long = (min(least + extra, most) for extra in costs.EXTRA_VECTORS)
        is_dear = not self._is_cheap or self._traits.product_time > self._traits.step_time(least)
        return long if is_dear else short, long

    def _plain_attempt(self, length: int, later_length: int) -> Attempt:
        request, traits, options = self._request, self._traits, self._session.options
        is_large_array = traits.is_dense and traits.is_local and self._n >= costs.LEAST_ROWS_FOR_TRIANGLE
        suits_blas = is_large_array and request.A.dtype == self._session.dtype and request.A.flags.forc
        by_triangle = suits_blas and request.hermitian and self._is_free and self._is_cheap and options.workers is None
        # Taking the threads from BLAS and giving them back at every product would cost more than a small step.
        calls_out = not traits.is_transparent and self._n < costs.MOST_ROWS_WITH_FREE_BLAS and options.workers is None
        trusts_start = request.v0 is not None and request.certify is not Certify.ALWAYS and request.sigma is None
        stride = max(self._step.stride(length, request.hermitian) if self._is_cheap else 0, _LEAST_STRIDE)
        return Attempt(
            method=request.method,
            sigma=request.sigma,
            filter=None,
            which=request.which,
            orthogonalization=self._orthogonalization(),
            schedule=Schedule(length, stride, _FIRST_TEST if request.v0 is None else 0),
            capacity=min(max(later_length, request.k + ROOM), self._n),
            grows_after=costs.SLOW_RESTARTS // 2 if later_length > length else math.inf,
            by_triangle=by_triangle,
            frees_blas=by_triangle or calls_out,
            tests_by_lanczos=options.orth == "auto",
            # A lone matrix has been balanced by its entries, and a start that is trusted is in the right units.
            rescales=not request.hermitian and not (self._is_local and self._is_cheap) and not trusts_start,
        )

    def _orthogonalization(self) -> Orthogonalization:
        request, options = self._request, self._session.options
        if request.hermitian and options.orth == "auto" and (request.M is not None or request.mode == "buckling"):
            return Orthogonalization.WEIGHTED  # solves with a second matrix outweigh what a sketch could save
        if request.hermitian and method_is_free(options):
            return Orthogonalization.LANCZOS
        return Orthogonalization.AS_NAMED

    def _is_due(
        self, price: float, attempt: Attempt, iteration: ArnoldiIteration, horizon: float = budget.HORIZON
    ) -> bool:
        ahead = self._time_of(attempt, iteration.history.steps_to_go())
        return budget.is_due(price, self._time_spent(), ahead, horizon)

    def _time_of(self, attempt: Attempt, steps: float) -> float:
        return self._step.of(steps, 1 if attempt.filter is None else attempt.filter.degree)

    def _time_spent(self) -> float:
        work = self._evidence.work
        return work.steps * self._step.rest + work.products * self._step.product

    # Dense LAPACK.

    @property
    def lapack_needs_threads(self) -> bool:
        return self._n >= costs.LEAST_ORDER_FOR_THREADS

    def _allows_lapack(self) -> bool:
        request, n = self._request, self._n
        if not (self._is_local and self._is_free) or any(each.method == DENSE for each in self._evidence.tried):
            return False
        obeys = request.OPinv is None and request.Minv is None and request.ncv in (None, n) and not self.keeps_to_start
        # A ``maxiter`` that allows only a few times n steps does not allow the work of LAPACK either.
        steps = (request.maxiter or math.inf) * (request.basis_length(n) - request.k)
        suits = not request.part and request.mode != "buckling" and steps >= 4 * n
        return obeys and suits and fits_in_memory(lapack_bytes(n))

    def _lapack_is_due(self, attempt: Attempt, iteration: ArnoldiIteration) -> bool:
        if lapack_bytes(self._n) > costs.SCRATCH_BYTES or not self._allows_lapack():
            return False
        return self._is_due(costs.lapack_time(self._n, self._request.hermitian), attempt, iteration)

    # ARPACK.

    @property
    def is_step_of_a_sweep(self) -> bool:
        """Whether a small operator is taken to be one of many, between which its program calls LAPACK.

        The idle threads of that copy of BLAS then stall those of the other in every product.
        """
        return self._request.may_be_warm and self._n < costs.MOST_ROWS_WITH_FREE_BLAS

    def _allows_arpack(self) -> bool:
        request = self._request
        is_plain = request.hermitian and request.M is None and request.sigma is None and request.which in SIDES
        new_steps = self._plain.schedule.length - request.k  # the complex routine needs two
        obeys = self._is_free and new_steps > 1 and (request.maxiter or math.inf) * new_steps >= costs.ARPACK_STEPS
        is_early = all(each.method == DENSE for each in self._evidence.tried)
        return ARPACK_REPEATS and is_plain and obeys and is_early and not self._session.ranks.distributed

    def _arpack_is_ahead(self) -> bool:
        """Tell whether the interpreter would set our pace, in a call that is likely to skip the check."""
        request = self._request
        is_brief = self._step.of(self._plain.schedule.length - request.k) <= costs.BRIEF_CYCLE
        return is_brief and (request.certify is Certify.NEVER or request.may_be_warm)

    # Davidson with multigrid, and shifts that mean an end of the spectrum.

    @functools.cached_property
    def davidson(self) -> DavidsonPlan:
        return DavidsonPlan(self._session, self._request, self._traits)

    def _allows_davidson(self) -> bool:
        request = self._request
        if not (request.hermitian and self._is_local and self._is_free) or self._traits.is_dense or self.keeps_to_start:
            return False
        # Davidson has no use for a warm start, and ``ncv`` bounds memory unless factors are expected.
        obeys = request.OPinv is None and request.Minv is None and (request.ncv is None or request.sigma is not None)
        is_untried = all(each.method != DAVIDSON for each in self._evidence.tried)
        suits = request.mode == "normal" and not isinstance(request.M, np.ndarray)
        return obeys and suits and is_untried and not request.may_be_warm

    def _in_place_of_factors(self, forced: str | None) -> Attempt | None:
        """Return a way to an end of the spectrum, if the plain method would begin with factors that cost more."""
        request, davidson = self._request, self.davidson
        if forced:
            return self._davidson(math.inf) if forced == DAVIDSON else None
        if request.sigma is None and not self._mass_is_heavy():
            return None
        rival = self._price_of_inverse(self._plain)
        attempt = self._davidson(rival)
        # In single precision, only an inverse or Davidson gives small values their digits.
        if request.M is not None or request.ncv is not None or self._session.dtype.char in "fF":
            return attempt
        # Where multigrid does not suit, a filter still may. Nothing forecasts that, so the factors must be dear.
        is_worth_a_filter = rival > budget.HORIZON * davidson.least_price(request.k) and not davidson.proposals
        if not (attempt or is_worth_a_filter) or davidson.end is None:
            return None
        return self._plain._replace(method=END, which=davidson.end, allowance=attempt.allowance if attempt else rival)

    def _davidson_if_due(self, attempt: Attempt, iteration: ArnoldiIteration) -> Attempt | None:
        request, davidson = self._request, self.davidson
        if attempt.sigma is not None or (request.maxiter or math.inf) < costs.FEW_CYCLES:
            return None
        if not (self._is_due(davidson.least_price(request.k), attempt, iteration) and davidson.proposals):
            return None
        # A filter gains little in its first cycles, and then speeds up more than the plain iteration does.
        horizon = budget.HORIZON / (1 if attempt.filter is None else 2)
        if not self._is_due(davidson.price(davidson.proposals[0], request.k), attempt, iteration, horizon):
            return None
        # The plain iteration would have to begin again.
        rival = self._time_spent() + self._time_of(attempt, believed_steps(iteration.history))
        return self._davidson(min(rival, self._price_of_inverse(attempt)) if self._inverse_would_help() else rival)

    def _davidson(self, rival: float) -> Attempt | None:
        tried = [each.proposal.base for each in self._evidence.tried if each.proposal is not None]
        if (choice := self.davidson.choose(self._request.k, rival, tried)) is None:
            return None
        return self._plain._replace(method=DAVIDSON, proposal=choice[0], allowance=choice[1])

    def has_lost_bet(self, attempt: Attempt, iteration: ArnoldiIteration, successor: Attempt | None) -> bool:
        """Tell whether a search at the end of the spectrum, in place of shift-invert, should make way for that."""
        if (bet := self._evidence.bet) is None:
            return False
        noise = MANY_ROUNDINGS * epsilon(self._session.dtype) * self._evidence.spectrum.norm
        is_inside = are_not_nearest(bet.request, self._request.which, iteration.wanted_values(), noise)
        return is_inside or (successor is None and self._is_due(bet.allowance, attempt, iteration))

    # Shift-invert that the caller has not asked for.

    @functools.cached_property
    def factorizer(self) -> Factorizer:
        """The analysis that forecasts and factorizations share."""
        return self._evidence.factorizer or Factorizer(self._request.A, self._request.M, self._session.dtype)

    def _inverse(self) -> Attempt | None:
        """Return the attempt for the values nearest zero or the wanted end, once, and only if its factors fit."""
        if not (self._allows_inverse() and self._forecast.fits):
            return None
        schedule = self._plain.schedule._replace(stride=2 * _LEAST_STRIDE)
        inverse = self._plain._replace(sigma=self._outer_shift, which="LM", schedule=schedule)
        return inverse._replace(by_triangle=False, frees_blas=False)

    def _allows_inverse(self) -> bool:
        request = self._request
        is_untried = all(each.sigma is None for each in self._evidence.tried)
        return self._is_local and request.sigma is None and request.Minv is None and is_untried

    def _inverse_would_help(self) -> bool:
        """Tell whether an inverse would set the wanted values apart, as far as the entries and the cycles show."""
        request, spectrum = self._request, self._evidence.spectrum
        if not self._allows_inverse():
            return False
        if request.which != "SM":
            return self._has_penalties
        if request.hermitian:
            return abs(spectrum.best) < costs.NEAR_ORIGIN * spectrum.norm or self._has_penalties
        low, high = self._traits.bounds
        return request.M is not None or not max(low, -high) > costs.NEAR_ORIGIN * self._traits.norm

    def _inverse_is_due(self, attempt: Attempt, iteration: ArnoldiIteration) -> bool:
        return self._mass_is_heavy() or self._is_due(self._price_of_inverse(attempt), attempt, iteration)

    def _price_of_inverse(self, attempt: Attempt) -> float:
        solves = costs.typical_steps(self._request.k)
        vector_bytes = self._n * self._session.dtype.itemsize
        price = price_of_inverse(self._forecast, solves, self._step.rest, attempt.capacity, vector_bytes)
        return price if self._forecast.fits else math.inf

    def _inverse_may_mend(self, failure: Failure) -> bool:
        """Tell whether a failure is worth factors at any price. Pairs that are merely inexact are not."""
        if not self._allows_inverse() or failure is Failure.INEXACT:
            return False
        if failure is Failure.EXHAUSTED:
            is_at_an_end = self._request.hermitian and self._evidence.spectrum.end_nearest_origin() != "SM"
            return self._has_penalties or (self._inverse_would_help() and not is_at_an_end)
        return self._request.which == "SM" or (failure is Failure.UNUSABLE and self._has_penalties)

    def _narrow_inverse(self, steps_to_go: float, rival_time: float) -> Attempt | None:
        """Return shift-invert from just outside a Hermitian spectrum, if a narrow band makes it the fastest way."""
        request, spectrum = self._request, self._evidence.spectrum
        if not (self._is_free and request.ncv is None and self._allows_inverse()) or self._traits.is_dense:
            return None
        if 3 * self._traits.bandwidth >= costs.VECTORS_FOR_FACTORS:
            return None
        closeness = abs(spectrum.best - self._outer_shift) / spectrum.norm
        solves = costs.typical_steps(request.k) + steps_to_go * math.sqrt(closeness)
        return self._inverse() if self._forecast.time(solves) + solves * self._step.rest < rival_time else None

    @functools.cached_property
    def _forecast(self) -> Forecast:
        request = self._request
        shift = self._outer_shift if request.sigma is None else request.sigma
        return self.factorizer.forecast(shift, costs.typical_steps(request.k))

    @property
    def _outer_shift(self) -> float:
        """Zero for the smallest values, and otherwise a shift just outside the wanted end."""
        which = self._request.which
        return 0.0 if which == "SM" else self._traits.bounds[0 if which == "SA" else 1]

    def _mass_is_heavy(self) -> bool:
        request = self._request
        return request.M is not None and 2 * request.M.size > request.A.size

    @functools.cached_property
    def _has_penalties(self) -> bool:
        """Whether a few diagonal entries, far above the typical, lie at the end that is not wanted."""
        request = self._request
        factor = costs.PENALTY_FROM
        if not (self._is_free and request.hermitian and request.M is None and request.which in ("SA", "LA", "SM")):
            return False
        diagonal = self._traits.centres.real * (-1 if request.which == "LA" else 1)
        if not diagonal.max() > factor * np.partition(abs(diagonal), self._n // 2)[self._n // 2]:
            return False
        typical = np.median(abs(diagonal) + self._traits.radii)
        return bool(diagonal.max() > factor * typical > factor**0.5 * abs(self._outer_shift))

    # Filters.

    def is_overdrawn(self, attempt: Attempt, iteration: ArnoldiIteration) -> bool:
        """Tell whether a filter has stalled, damps wanted values, or wants more than the basis has room for."""
        if attempt.filter is None:
            return False
        ritz, length = iteration.ritz, iteration.length
        # It may be slow only as the problem is, so each gets a longer turn than the one before.
        patience = costs.SLOW_RESTARTS * length * 4 ** len(self._evidence.filter_failures)
        damps = iteration.history.steps > 2 * length and not attempt.filter.is_faithful(ritz.values[ritz.wanted])
        return damps or len(ritz.wanted) > (length + self._request.k) // 2 or iteration.history.has_stalled(patience)

    def _should_weigh_filter(self, attempt: Attempt, iteration: ArnoldiIteration) -> bool:
        """Tell whether to weigh a filter now. Its case grows slowly, so that is after 1, 2, 4, ... cycles."""
        request, failures = self._request, self._evidence.filter_failures
        has_time = (request.maxiter or math.inf) >= 3 * costs.FEW_CYCLES
        is_allowed = self._must_filter or (self._is_free and self._is_cheap and has_time)
        is_plain = attempt.filter is None and attempt.sigma == request.sigma
        if not (is_allowed and is_plain and iteration.cycles.bit_count() == 1):
            return False
        if not failures:
            return True
        # One that was only over its budget gets another turn, once plain steps have cost as much as all before them.
        may_return = request.hermitian and request.maxiter is None and set(failures) == {Failure.OVER_BUDGET}
        return may_return and 2 * self._step.of(iteration.history.steps) >= self._time_spent()

    def _filtered(self, iteration: ArnoldiIteration) -> Attempt | None:
        """Return the attempt with a filter if that is forecast to be faster, or an inverse that is faster still."""
        request, step, which = self._request, self._step, self._request.which
        if which == "SM":
            end = self._evidence.spectrum.end_nearest_origin()
            if end == "SM":
                return None
            which = end if request.hermitian else which
        to_go = believed_steps(iteration.history)
        may_pay = to_go >= 2 * costs.typical_steps(request.k) and step.product <= costs.DEAREST_PRODUCT * step.rest
        if not (may_pay or self._must_filter):
            return None
        if (filter := self._design(iteration, which)) is None:
            return None
        time = step.with_filter(filter.degree, request.k, iteration.history.steps + to_go, self._evidence.work.cycles)
        # It treats all of the damped interval alike, whereas the plain iteration gains by any gap in that.
        time = max(time, -math.log(iteration.tol) / filter.growth * step.product)
        if time > step.of(to_go) and not self._must_filter:
            return None
        if request.hermitian and which in ("SA", "LA") and (inverse := self._narrow_inverse(to_go, time)):
            return inverse
        schedule = self._plain.schedule._replace(stride=step.stride(iteration.length, request.hermitian, filter.degree))
        return self._plain._replace(filter=filter, which=which, schedule=schedule)

    def _design(self, iteration: ArnoldiIteration, which: str) -> Filter | None:
        spectrum = self._evidence.spectrum
        selection = Selection(which, self._request.k, self._session.dtype.kind != "c")
        if not self._request.hermitian:
            return general_filter(iteration, selection, spectrum, self._step, self._must_filter)
        bounds = spectrum.bounds()
        if which == "LM":
            has_discs = self._is_local and self._is_cheap and not self._traits.is_dense
            bounds = self._traits.bounds if has_discs else (-math.inf, math.inf)
        return chebyshev_filter(iteration, selection, bounds, not self._evidence.filter_failures, self._must_filter)

    # Remedies for pairs that the gate has turned down.

    def moved_shift(self, attempt: Attempt, iteration: ArnoldiIteration) -> Attempt | None:
        """Return the attempt with its shift moved, if that all but lies on an eigenvalue."""
        moves = len({each.offset for each in self._evidence.tried}) - 1
        if not iteration.transformation.can_move_shift or attempt.which != "LM" or moves >= costs.MOST_MOVES_OF_A_SHIFT:
            return None
        request = self._request
        spread = costs.MOST_SPREAD_OF_INVERSE
        sizes = abs(iteration.ritz.values)
        theta = iteration.ritz.values[iteration.ritz.wanted]
        least = abs(theta[-1])
        # In a part of the inverse, the huge values of a conjugate pair drown each other even if no other is wanted.
        is_huge = spread * sizes >= sizes.max()
        next_size = sizes.max(initial=0, where=~is_huge)
        if request.part and spread * next_size < sizes[is_huge].min():
            least = min(least, next_size or least)
        if not abs(theta).max() > spread * least > 0:
            return None
        attempt = attempt._replace(offset=attempt.offset - math.copysign(10 / (spread * least), theta[0].real))
        if not request.part:
            return attempt
        # A part of the inverse does not tell its eigenvalues apart, so the gate has to choose among a few more.
        schedule = attempt.schedule._replace(length=attempt.capacity)
        return attempt._replace(spare=min(4, attempt.capacity - request.k - 2), schedule=schedule)

    def _last_resort(self, attempt: Attempt, failure: Failure) -> Attempt | None:
        request = self._request
        is_unusable = failure is Failure.UNUSABLE
        has_weighed = any(each.orthogonalization is Orthogonalization.WEIGHTED for each in self._evidence.tried)
        if is_unusable and request.M is not None and not request.hermitian and not has_weighed:
            # In the inner product of M, which ARPACK uses, the problem may be Hermitian after all.
            return attempt._replace(orthogonalization=Orthogonalization.WEIGHTED, rescales=False, is_last_resort=True)
        if attempt.orthogonalization is Orthogonalization.PLAINEST:
            if not is_unusable or attempt.sigma == request.sigma:
                return None
            attempt = self._plain  # without our own inverse
        attempt = attempt._replace(by_triangle=False, rescales=False, is_last_resort=True)
        return attempt._replace(orthogonalization=Orthogonalization.PLAINEST)
