"""Which operator is iterated, in what basis, and when to change to another."""

import functools
import math

import numpy as np

from .. import budget, costs
from ..aliases import Reals
from ..errors import fits_in_memory
from ..krylov.starts import Certify, has_zeros
from ..operators.inverses import Factorizer, Forecast
from ..parallel.distributed import DistributedMatrix
from ..plan import affordable_vectors, is_transparent, method_is_free, orth_is_free
from ..session import Session
from ..validation import epsilon
from .designs import Survey, chebyshev_design, has_several_sides, peak_design, power_design
from .filters import unfiltered
from .iteration import Iteration
from .request import Request
from .ritz import Ritz
from .selection import Selection
from .stage import ROOM, Chebyshev, Filter, Geometry, Peak, Power, Stage
from .traits import Traits


def may_take_shortcuts(session: Session, request: Request) -> bool:
    """Tell whether the caller has left the method to us."""
    plain = request.method != "krylov-schur" or request.block_size > 1 or request.accelerate != "auto"
    return method_is_free(session.options) and not plain


class Planner:
    """Chooses the first stage of a solve, and later ones from what the iteration shows.

    Attributes
    ----------
    keeps_to_start : bool
        Whether v0 may be meant to select a sector, so that no shortcut may ignore it.
    """

    def __init__(self, session: Session, request: Request) -> None:
        self._session, self._request, self._n = session, request, session.space.dimension
        self._traits = Traits(request)
        self._local = request.is_explicit and not session.ranks.distributed
        self._free, self._forced = may_take_shortcuts(session, request), request.accelerate == "polynomial"
        self._cheap = is_transparent(request.A) and request.M is None and request.sigma is None
        if session.ranks.distributed:
            self._cheap = all(session.ranks.gather(self._cheap))
        self._product_time = self._time_a_product() if self._cheap else math.inf
        v0 = request.v0
        self.keeps_to_start = v0 is not None and (request.certify is Certify.NEVER or has_zeros(session.space, v0))
        enough = request.maxiter is None or request.maxiter >= costs.LEAST_RESTARTS_FOR_FILTER
        self._may_filter = self._forced or (self._free and self._cheap and enough)
        self._may_invert = self._local and request.sigma is None and request.Minv is None
        self._may_weigh = request.M is not None and not request.hermitian
        self._may_go_dense = self._allows_lapack()
        self._survey, self._cycles, self._trusts_counts = Survey(), 0, True
        self._plain, self._plain_cycles = self._plain_stage(), 0
        self._near_origin = False
        #: The bases that a filter may fill without gaining a digit, and the time that those which did not have taken.
        self._patience, self._time_lost = costs.SLOW_RESTARTS, 0.0

    @functools.cached_property
    def factorizer(self) -> Factorizer:
        """The analysis that forecasts and factorizations share."""
        return Factorizer(self._request.A, self._request.M, self._session.dtype)

    def prefers_lapack(self) -> bool:
        """Tell whether to try dense LAPACK now, which it does once at most."""
        request, n = self._request, self._n
        small = n <= (costs.MOST_ROWS_FOR_EIGH if request.hermitian else costs.MOST_ROWS_FOR_EIG)
        due = self._may_go_dense and (small or n <= costs.ROWS_PER_PAIR_FOR_LAPACK * request.k or self._is_overdue())
        self._may_go_dense &= not due
        return due

    @property
    def wants_few(self) -> bool:
        """Whether dense LAPACK should spare the vectors that are not wanted."""
        return self._n >= costs.ROWS_PER_PAIR_FOR_INVERSE_ITERATION * self._request.k

    @property
    def lapack_wants_threads(self) -> bool:
        """Whether dense LAPACK gains from the threads of BLAS."""
        return self._n > costs.MOST_ROWS_RELIEVED / 2

    def first(self) -> Stage:
        """Return the stage to begin with."""
        request = self._request
        # The plain method has to factorize M, so if that is as full as A, the inverse costs nothing more.
        is_free = self._may_invert and request.which == "SM" and not request.hermitian and self._traits.mass_is_heavy
        return (is_free and self._inverse()) or self._plain

    def revise(self, iteration: Iteration, ritz: Ritz) -> Stage | None:
        """Take in a full cycle, and return a better stage if it shows one. The present one may get more vectors."""
        stage, self._cycles = iteration.stage, self._cycles + 1
        if self._may_go_dense and self._is_overdue():
            return stage
        may_invert = self._may_invert and self._request.which == "SM"
        is_heard = False
        if stage.filter is None and stage.sigma == self._request.sigma and (self._may_filter or may_invert):
            # The case for a filter grows slowly, so it is heard after 1, 2, 4, ... restarts.
            self._plain_cycles += 1
            if is_heard := not self._plain_cycles & (self._plain_cycles - 1):
                self._survey.note(ritz, iteration.watch.steps, iteration.amplification is not None)
            self._near_origin = abs(ritz.values[ritz.wanted[0]]) < costs.NEAR_ORIGIN * self._survey.norm
        if self._may_invert and self._inverse_would_help() and self._inversion_is_due(iteration):
            return self._inverse()
        if isinstance(stage.filter, Chebyshev):
            return self._revise_chebyshev(iteration, ritz, stage.filter)
        if stage.filter is not None:
            return self.without_filter() if self.has_lost(iteration, ritz) else None
        is_heard = is_heard and self._may_filter and self._time_of(stage, iteration.watch.steps) >= self._time_lost
        if is_heard and (better := self._better_than_plain(iteration, ritz)):
            self._plain_cycles = 0
            return better
        if self._cycles % costs.RESTARTS_BEFORE_GROWING == 0 and self._request.ncv is None:
            iteration.stage = stage._replace(ncv=min(stage.ncv + costs.FIRST_EXTRA_VECTORS, stage.capacity))
        return None

    @staticmethod
    def has_lost(iteration: Iteration, ritz: Ritz) -> bool:
        """Tell whether a polynomial has stalled, or makes more values wanted than the basis has room for."""
        ncv, k = iteration.stage.ncv, iteration.pencil.request.k
        return len(ritz.wanted) > (ncv + k) // 2 or iteration.watch.stalled(costs.SLOW_RESTARTS * ncv)

    def without_filter(self) -> Stage:
        """Return the stage to fall back on when a filter has failed."""
        self._may_filter = False
        return self._plain

    def after_doubt(self, stage: Stage) -> Stage | None:
        """Return a stage that may settle what this one could not show, if there is one."""
        if stage.filter is not None:
            return self.without_filter()
        return self._inverse() if self._request.which == "SM" else None

    def after_exhaustion(self, stage: Stage) -> Stage | None:
        """Return a stage that may succeed where this one has run out of cycles, if there is one."""
        if stage.filter is not None and not self._forced:
            return self.without_filter()
        is_at_an_end = self._request.hermitian and self._survey.end_nearest_origin() != "SM"
        is_hopeless = self._may_invert and (self._has_penalties or (self._inverse_would_help() and not is_at_an_end))
        return self._inverse() if is_hopeless else None

    def after_rejection(self, iteration: Iteration, ritz: Ritz, is_usable: bool) -> Stage | None:
        """Return what to try once the gate has turned pairs down. Usable ones are not worth a factorization."""
        stage, wants_inverse = iteration.stage, self._may_invert and not is_usable
        if wants_inverse and self._has_penalties and (inverse := self._inverse()):
            return inverse
        if stage.filter is not None:
            return self.without_filter()
        if moved := self.moved_shift(iteration, ritz):
            return moved
        if wants_inverse and self._request.which == "SM" and (inverse := self._inverse()):
            return inverse
        self._may_filter = self._may_invert = self._may_go_dense = False
        if self._may_weigh and not is_usable:
            # In the inner product of M, which ARPACK uses, the problem may be Hermitian after all.
            self._may_weigh = False
            return stage._replace(geometry=Geometry.WEIGHTED, rescales=False)
        if stage.geometry is Geometry.PLAINEST:
            if is_usable or stage.sigma == self._request.sigma:
                return None
            stage = self._plain
        return stage._replace(geometry=Geometry.PLAINEST, by_triangle=False, rescales=False)

    def moved_shift(self, iteration: Iteration, ritz: Ritz) -> Stage | None:
        """Return the stage with its shift moved, if that all but lies on an eigenvalue."""
        stage, theta = iteration.stage, ritz.values[ritz.wanted]
        least, spread, sizes = abs(theta[-1]), costs.MOST_SPREAD_OF_INVERSE, abs(ritz.values)
        # In a part of the inverse, the huge values of a conjugate pair drown each other even if no other is wanted.
        is_huge = spread * sizes >= sizes.max()
        if self._request.part and spread * (next_size := sizes.max(initial=0, where=~is_huge)) < sizes[is_huge].min():
            least = min(least, next_size or least)
        is_lopsided = abs(theta).max() > spread * least > 0
        if not (iteration.pencil.can_move_shift and is_lopsided and stage.moves < costs.MOST_MOVES_OF_A_SHIFT):
            return None
        step = math.copysign(1 / (costs.SPREAD_AFTER_A_MOVE * least), theta[0].real)
        # A part of the inverse does not tell its eigenvalues apart, so the gate has to choose among a few more.
        spare = min(4, stage.capacity - self._request.k - 2) if self._request.part else 0
        stage = stage.with_room_beside(self._request.k) if spare else stage
        return stage._replace(offset=stage.offset - step, moves=stage.moves + 1, spare=spare)

    def _plain_stage(self) -> Stage:
        session, request, n = self._session, self._request, self._n
        A, options, least = request.A, session.options, request.basis_length(n)
        most = least
        if request.ncv is None and method_is_free(options):
            allowed = min(n // 2, affordable_vectors(session.space, session.dtype))
            most = max(least, min(least + costs.EXTRA_EIGEN_VECTORS, allowed))
        is_dense = isinstance(A, np.ndarray) and self._local
        halves = is_dense and request.hermitian and self._free and self._cheap and n >= costs.TRIANGLE_PAYS_FROM
        halves = halves and A.dtype == session.dtype and A.flags.forc and options.workers is None
        # Taking the threads from BLAS and giving them back at every product would cost more than a small step.
        calls_out = not is_transparent(A) and n < costs.MOST_ROWS_WITH_FREE_BLAS and options.workers is None
        trusts_start = request.v0 is not None and request.certify is not Certify.ALWAYS and request.sigma is None
        stage = Stage(
            sigma=request.sigma,
            filter=None,
            which=request.which,
            geometry=self._geometry(),
            ncv=min(least + costs.FIRST_EXTRA_VECTORS, most),
            capacity=min(max(most, request.k + ROOM), n),
            stride=costs.LEAST_STRIDE,
            by_triangle=halves,
            frees_blas=halves or calls_out,
            probes=orth_is_free(options),
            shrinks=n * most >= costs.SHRINKING_PAYS_FROM,
            # A lone matrix has been balanced by its entries, and a start that is trusted is in the right units.
            rescales=not request.hermitian and not (self._local and self._cheap) and not trusts_start,
        )
        step = self._step_time(stage)
        stride = math.ceil(costs.STEPS_PER_LOOK * self._step_overhead / (step + self._product_time))
        # The longest basis pays if products are dear, or if it is so small that the restarts are.
        longest = self._product_time > step or (request.hermitian and not stage.shrinks)
        return stage._replace(ncv=most if longest else stage.ncv, stride=max(stride, stage.stride))

    def _geometry(self) -> Geometry:
        request, options = self._request, self._session.options
        if request.hermitian and orth_is_free(options) and (request.M is not None or request.mode == "buckling"):
            return Geometry.WEIGHTED  # solves with a second matrix outweigh what a sketch could save
        if request.hermitian and method_is_free(options):
            return Geometry.REORTHOGONALIZED
        return Geometry.AS_NAMED

    def _inverse_would_help(self) -> bool:
        """Tell whether an inverse would set the wanted values apart, as far as the entries and the cycles show."""
        if self._request.which == "SM" and (self._near_origin if self._request.hermitian else self._surrounds_origin):
            return True
        return self._has_penalties

    def _inversion_is_due(self, iteration: Iteration) -> bool:
        """Weigh the price of the inverse, with its memory, against what the iteration has cost and is going to."""
        if self._traits.mass_is_heavy:
            return True
        iteration.count_products()
        tally, stage, step = iteration.tally, iteration.stage, self._step_time(self._plain)
        spent = tally.steps * step + tally.products * (self._product_time if self._cheap else step)
        allowance = (self._plain.capacity + costs.VECTORS_FOR_UNASKED_FACTORS) * self._n * self._session.dtype.itemsize
        price = self._forecast.time(self._solves) + self._solves * step
        price += budget.price_of_memory(self._forecast.bytes, allowance)
        return self._forecast.fits and budget.is_due(price, spent, self._time_of(stage, iteration.watch.steps_to_go()))

    @property
    def _solves(self) -> int:
        return costs.LEAST_SOLVES + costs.SOLVES_PER_PAIR * self._request.k

    @functools.cached_property
    def _forecast(self) -> Forecast:
        return self.factorizer.forecast(self._traits.outer_shift, self._solves)

    def _better_than_plain(self, iteration: Iteration, ritz: Ritz) -> Stage | None:
        request, stage, which = self._request, iteration.stage, iteration.stage.which
        if which == "SM":
            if (end := self._survey.end_nearest_origin()) == "SM":
                return None
            which = end if request.hermitian else which
        to_go = self._survey.steps_to_go(iteration.lacking(ritz), iteration.tol)
        to_go = min(to_go, iteration.watch.steps_to_go())
        nearly_done = to_go < 2 * (costs.LEAST_FILTERED_STEPS + 2 * request.k)
        if not self._forced and (nearly_done or self._product_time > 2 * self._step_time(stage)):
            return None
        general = None if request.hermitian else self._general_filter(ritz, which)
        design = self._chebyshev(ritz, ritz.values, which) if ritz.hermitian else general
        if design is None:
            return None
        filtered = self._filtered_time(stage, to_go, design.degree)
        if not self._forced and filtered > to_go * (self._product_time + self._step_time(stage)):
            return None
        return self._cheap_inverse(ritz, which, to_go, filtered) or self._with_filter(design, which)

    def _chebyshev(self, ritz: Ritz, values: Reals, which: str) -> Chebyshev | None:
        counts = self._survey.counts(ritz, self._n) if self._trusts_counts else None
        bounds = self._gershgorin if which == "LM" else self._survey.bounds()
        design = chebyshev_design(values, counts, which, self._request.k, bounds, costs.FILTER_HEIGHT)
        if design is None or (design.degree < costs.LEAST_FILTER_DEGREE and not self._forced):
            return None
        most = min(costs.MOST_FILTER_DEGREE, int(epsilon(self._session.dtype) ** -costs.FILTER_DIGITS_SHARE))
        return design._replace(degree=min(max(design.degree, costs.LEAST_FILTER_DEGREE), most) | 1)

    def _revise_chebyshev(self, iteration: Iteration, ritz: Ritz, design: Chebyshev) -> Stage | None:
        stage, values = iteration.stage, unfiltered(design, ritz.values.real)
        if abs(ritz.values[ritz.wanted]).min() <= 1 and iteration.watch.steps > 2 * stage.ncv:
            # Fewer distinct values than wanted lie outside the damped part. Interlacing gives a safe edge.
            was_safe, self._trusts_counts = not self._trusts_counts, False
            return self.without_filter() if was_safe else self._plain
        if iteration.watch.stalled(self._patience * stage.ncv):
            # It may be slow only as the problem is. So it gets a longer turn once plain steps have cost as much.
            self._patience *= 4
            self._time_lost += self._time_of(stage, iteration.watch.steps)
            return self._plain if self._request.maxiter is None else self.without_filter()
        if iteration.watch.steps > costs.SLOW_RESTARTS * stage.ncv / 2 or not ritz.hermitian:
            return None
        self._survey.note_start(iteration.watch.steps == ritz.steps and iteration.amplification is not None)
        better = self._chebyshev(ritz, values, stage.which)
        slow = iteration.lacking(ritz) > -math.log10(iteration.tol) * costs.LACKING_WORTH_A_NEW_FILTER
        return self._with_filter(better, stage.which) if better and slow and better.degree > 2 * design.degree else None

    def _general_filter(self, ritz: Ritz, which: str) -> Peak | Power | None:
        """Design a polynomial, once a restart has brought the wanted values into view."""
        if self._survey.hessenberg is None or self._plain_cycles < 2:
            return None
        real = self._session.dtype.kind != "c"
        if which == "LM" and has_several_sides(ritz, real):
            most = costs.POWER_PER_STEP_TIME * self._step_time(self._plain) / self._product_time
            most = max(most, costs.LEAST_FILTER_DEGREE) if self._forced else most
            return power_design(ritz, costs.LEAST_PEAK_LEVEL, most)
        selection, least = Selection(which, self._request.k, real), 2 if self._forced else costs.LEAST_FILTER_DEGREE
        return peak_design(self._survey, ritz, selection, costs.LEAST_PEAK_LEVEL, least)

    def _with_filter(self, design: Filter, which: str) -> Stage:
        plain = self._plain
        return plain._replace(filter=design, which=which, stride=max(plain.stride // 2, costs.LEAST_STRIDE))

    def _cheap_inverse(self, ritz: Ritz, which: str, to_go: float, rival: float) -> Stage | None:
        """Return shift-invert from just outside a Hermitian spectrum, if small factors make it the fastest way."""
        request = self._request
        if not (self._may_invert and self._free and ritz.hermitian and which in ("SA", "LA") and request.ncv is None):
            return None
        if isinstance(request.A, np.ndarray) or 3 * self._traits.reach >= costs.VECTORS_FOR_UNASKED_FACTORS:
            return None
        sigma = self._traits.outer_shift
        closeness = abs(ritz.values[ritz.wanted[0]] - sigma) / self._survey.norm
        solves = self._solves + to_go * math.sqrt(closeness)
        time = self.factorizer.forecast(sigma, solves).time(solves) + solves * self._step_time(self._plain)
        return self._inverse() if time < rival else None

    def _inverse(self) -> Stage | None:
        """Return the stage for the values nearest zero or the wanted end, once, and only if its factors fit."""
        allowed, self._may_invert = self._may_invert, False
        if not allowed or not self._forecast.fits:
            return None
        plain = self._plain
        ncv, sigma = plain.capacity if self._request.ncv is None else plain.ncv, self._traits.outer_shift
        return plain._replace(
            sigma=sigma, which="LM", ncv=ncv, stride=2 * costs.LEAST_STRIDE, by_triangle=False, frees_blas=False
        )

    @property
    def _gershgorin(self) -> tuple[float, float]:
        is_sparse = self._local and self._cheap and not isinstance(self._request.A, np.ndarray)
        return self._traits.bounds if is_sparse else (-math.inf, math.inf)

    @functools.cached_property
    def _has_penalties(self) -> bool:
        return self._free and self._traits.has_penalties(costs.PENALTY_FROM)

    @functools.cached_property
    def _surrounds_origin(self) -> bool:
        return self._traits.may_come_near_origin(costs.NEAR_ORIGIN)

    def _allows_lapack(self) -> bool:
        request, n = self._request, self._n
        obeys = request.OPinv is None and request.Minv is None and request.ncv in (None, n) and not self.keeps_to_start
        steps = (request.maxiter or math.inf) * (request.basis_length(n) - request.k)
        suits = not request.part and request.mode != "buckling" and steps >= costs.STEPS_PER_ROW_OF_LAPACK * n
        return self._local and self._free and obeys and suits and fits_in_memory(costs.LAPACK_BYTES_PER_ENTRY * n**2)

    def _is_overdue(self) -> bool:
        """Tell whether the iteration has already taken as long as dense LAPACK."""
        square, cube = costs.EIGH_TIME if self._request.hermitian else costs.EIG_TIME
        spent = self._cycles * self._plain.ncv / 2 * self._step_time(self._plain)
        return self._n <= costs.MOST_ROWS_RELIEVED and spent > (square + cube * self._n) * self._n**2

    @property
    def _step_overhead(self) -> float:
        return costs.HERMITIAN_STEP_OVERHEAD if self._request.hermitian else costs.GENERAL_STEP_OVERHEAD

    def _time_a_product(self) -> float:
        A = self._request.A
        entries = (
            A.interior.nnz if isinstance(A, DistributedMatrix) else A.size / (2 if isinstance(A, np.ndarray) else 1)
        )
        return costs.EIGEN_PRODUCT_OVERHEAD + max(self._session.ranks.gather(entries))

    def _step_time(self, stage: Stage) -> float:
        """Return the time of a step without its product."""
        per_row = costs.EIGEN_STEP_PER_ROW + costs.EIGEN_STEP_PER_ENTRY * stage.ncv
        return self._step_overhead + max(self._session.space.sizes) * per_row

    def _time_of(self, stage: Stage, steps: float) -> float:
        """Return the time of some steps with their products. One of unknown cost counts as much as the rest."""
        step, degree = self._step_time(stage), 1 if stage.filter is None else stage.filter.degree
        return steps * (step + degree * (self._product_time if self._cheap else step))

    def _filtered_time(self, stage: Stage, to_go: float, degree: int) -> float:
        """Forecast the time with a filter, which starts afresh."""
        waste = costs.FILTER_WASTE if self._cycles < costs.SLOW_RESTARTS else 1 / costs.FILTER_WASTE
        steps = max((self._survey.steps + to_go) * waste / degree, costs.LEAST_FILTERED_STEPS + 2 * self._request.k)
        setup = costs.FILTER_SETUP_PRODUCTS * self._product_time + costs.STEPS_PER_LOOK * self._step_overhead
        return setup + steps * (degree * self._product_time + self._step_time(stage))
