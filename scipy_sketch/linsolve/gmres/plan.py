"""How GMRES is accelerated, and how that changes as the cycles show what the system is like.

Where products are cheap, a polynomial spares orthogonalization. Where they may be dear, deflation spares products.
A solve moves down the list of `State` and never up, except that a new right-hand side may undo a retreat.
"""

import enum
import math
from typing import NamedTuple

from ... import costs
from ...aliases import DType
from ...operators.traits import Traits
from ...plan import affordable_vectors, method_is_free
from ...session import Session
from ...validation import complex_if
from ..request import SCIPY_RESTART, Request

#: A retreat was right if the residual then fell by this factor.
_GAIN_OF_A_GOOD_RETREAT = 0.01


class State(enum.Enum):
    """What the plan may still add."""

    #: Nothing, until residuals circle: ``maxiter`` leaves no room for a lost gamble.
    WAITING = enum.auto()
    #: A polynomial or a higher degree while convergence is slow, and deflation.
    POLYNOMIALS = enum.auto()
    #: Deflation alone: products are dear, or a polynomial has stalled or spoilt a cycle.
    DEFLATION = enum.auto()
    #: Nothing: the caller wants the plain method, or deflation has spoilt a cycle.
    FIXED = enum.auto()


class Attempt(NamedTuple):
    """What the next cycle is to be."""

    state: State
    length: int
    basis_dtype: DType
    side: str
    #: The degrees of the polynomials, each of which acts on the one before.
    degrees: tuple[int, ...] = ()
    #: The most directions to deflate.
    kept: int = 0


class Built(NamedTuple):
    """What the ladder has put in the place of M, and the time that it takes to apply. The identity has no name."""

    name: str
    time: float


class Plan:
    """Names the first attempt of a call and the one after each cycle. It changes nothing, itself included."""

    def __init__(self, session: Session, request: Request, built: Built | None = None) -> None:
        self.request = request
        self.built = built
        self._session = session
        n = session.space.dimension
        maxiter = request.maxiter or math.inf
        self._restart = min(request.restart or SCIPY_RESTART, n)
        self._counts_steps = any(session.ranks.gather(request.callback_type == "legacy"))
        #: The most cycles for each right-hand side.
        self.cycles = request.iterations(n)
        self._most_steps = self.cycles if self._counts_steps else maxiter * self._restart
        self._most_products = maxiter * (self._restart + 1)

        self._traits = [session.traits]
        if request.M is not None:
            self._traits.append(Traits(request.M, session.ranks, session.dtype))
        self._is_transparent = all(each.is_transparent for each in self._traits)
        product_time = sum(each.product_time for each in self._traits) + (built.time if built else 0)
        self._product_share = product_time / session.traits.step_time()

        lasts = n >= costs.LEAST_ROWS_ACCELERATED and self.cycles >= costs.FEW_CYCLES
        is_open = request.accelerate in ("auto", "preconditioner") and not request.galerkin
        self._free = is_open and lasts and method_is_free(session.options)
        self._forced = request.accelerate if maxiter > 1 else None
        self.recycles = request.recycle is not None and maxiter > 1
        may_deflate = self._free or self.recycles or self._forced == "deflation"
        self._without_polynomials = State.DEFLATION if may_deflate else State.FIXED
        self._boldest = State.POLYNOMIALS if self._allows_polynomials() else self._without_polynomials
        #: Whether an attempt may ever be followed by another.
        self.adapts = self._boldest is not State.FIXED or self.watches_preconditioner(request.side)

    # The attempts, in the order in which they can come.

    def first(self, degrees: tuple[int, ...] = (), varies: bool = False) -> Attempt:
        """Return the first attempt, given the polynomials and the kind of preconditioner of an earlier solve."""
        request, dtype = self.request, self._session.dtype
        dtype = complex_if(dtype.kind == "c", request.basis_dtype or dtype)
        waits = self._free and self._most_products < costs.AMPLE_PRODUCTS and not self.recycles
        state = State.WAITING if waits else self._boldest
        attempt = Attempt(state, self._length(dtype, request.side), dtype, request.side)
        if varies and self.watches_preconditioner(attempt.side):
            attempt = self.flexible(attempt)
        if attempt.state is State.POLYNOMIALS:
            if degrees and self._affords(degrees, math.inf, 0):
                attempt = attempt._replace(degrees=degrees)
            elif self._forced == "polynomial":
                attempt = self._raised(attempt, self._most_products / costs.POLYNOMIAL_HEADROOM)
            elif self._starts_short(attempt):
                attempt = attempt._replace(length=self._restart)
        return self._deflated(attempt, at_once=True) if self.recycles else attempt

    def after_circling(self, attempt: Attempt) -> Attempt:
        """End the wait. A residual that returns to an older one shows that restarts lose what acceleration keeps.

        If it moves on, as with convection, plain cycles speed up by themselves (Baker, Jessup and Manteuffel, 2005).
        """
        return attempt._replace(state=self._without_polynomials if self._is_flexible(attempt.side) else self._boldest)

    def after_cycle(self, attempt: Attempt, gain: float, steps_to_go: float, products: int) -> Attempt:
        """Return what follows a sound cycle that has multiplied the residual by ``gain``."""
        if attempt.state is State.WAITING:
            return attempt
        if self.request.restart is None:
            attempt = attempt._replace(length=self._length(attempt.basis_dtype, attempt.side))
        deflated = self._deflated(attempt)
        if attempt.degrees and deflated.kept and not attempt.kept:
            return deflated  # it gains more than a higher degree does
        has_stalled = bool(attempt.degrees) and gain > costs.STALLED_POLYNOMIAL
        is_hopeless = has_stalled and math.prod(attempt.degrees) * attempt.length > costs.HOPELESS_CYCLE
        if not is_hopeless and self._wants_polynomial(attempt, steps_to_go, products):
            return self._raised(attempt, steps_to_go)._replace(kept=attempt.kept if self.recycles else 0)
        if has_stalled:
            return self._deflated(attempt._replace(state=self._without_polynomials, degrees=()))
        return deflated

    def retreat(self, attempt: Attempt) -> Attempt:
        """Return what follows a failed cycle: one polynomial less, or without any, no deflation."""
        state = self._without_polynomials if attempt.degrees else State.FIXED
        return attempt._replace(state=state, degrees=attempt.degrees[:-1], kept=0)

    def flexible(self, attempt: Attempt) -> Attempt:
        """Return what follows once M is seen to vary. It stores two vectors a step in the memory of one."""
        length = self._length(attempt.basis_dtype, "flexible")
        if self.request.restart is not None:
            length = min(length, length // 2 + self._spare_directions(attempt))
        state = self._without_polynomials if attempt.state is State.POLYNOMIALS else attempt.state
        return Attempt(state, length, attempt.basis_dtype, "flexible")

    def resumed(self, attempt: Attempt, abandoned: Attempt, gain: float) -> Attempt:
        """Return what the next right-hand side gets. A retreat that gained little only met the limit of precision."""
        return abandoned if abandoned.side == attempt.side and gain > _GAIN_OF_A_GOOD_RETREAT else attempt

    # Their budgets, and what they ask on the way.

    def interrupts(self, attempt: Attempt, steps: int, steps_to_go: float, products: int) -> bool:
        """Tell whether a first polynomial is worth giving up the Krylov space of a running cycle."""
        is_slow = steps > costs.LEAST_DEGREE and steps_to_go > 2 * steps
        return is_slow and not attempt.degrees and self._wants_polynomial(attempt, steps_to_go, products)

    def steps_left(self, steps: int, products: int, products_per_step: int) -> float:
        """Return the steps that ``maxiter`` still allows a right-hand side that has had this much."""
        if self._boldest is State.FIXED:
            return self._most_steps - steps
        # Forming an iterate and its residual costs as much as a step.
        return min(self._most_steps - steps, (self._most_products - products) / products_per_step - 1)

    def watches_preconditioner(self, side: str) -> bool:
        """Tell whether M might vary, and a solve with it on this side may then turn flexible."""
        is_opaque = self.request.M is not None and not self._traits[-1].is_transparent
        return is_opaque and self.request.accelerate is not None and side != "flexible"

    def update_is_due(self, products: int) -> bool:
        """Tell whether the products since the directions were last improved have cost as much as that does."""
        return products >= costs.STEPS_WORTH_AN_UPDATE or not (self._free and self._is_transparent)

    def directions_for_the_next(self, attempt: Attempt, has_retreated: bool) -> int:
        """Return how many directions to take from the last cycle of one right-hand side to the next."""
        state = self._boldest if attempt.state is State.WAITING else attempt.state
        if not (self.recycles or state is State.DEFLATION):
            return 0
        return attempt.kept or (0 if has_retreated else self._deflated(attempt).kept)

    def _is_flexible(self, side: str) -> bool:
        return side == "flexible" and (self.request.M is not None or self.built is not None)

    def _allows_polynomials(self) -> bool:
        pays = self._free and self._is_transparent and self._product_share < costs.DEAREST_PRODUCT
        limits_steps = self._counts_steps and (self.request.maxiter or math.inf) < costs.LEAST_PRODUCTS_OF_A_SAFEGUARD
        fits = self._restart >= costs.LEAST_DEGREE and not self._is_flexible(self.request.side) and not limits_steps
        return (pays and fits) or self._forced == "polynomial"

    def _length(self, dtype: DType, side: str) -> int:
        request, space = self.request, self._session.space
        if request.restart is not None or (request.maxiter is not None and not self._free):
            return self._restart
        affordable = affordable_vectors(space, dtype) // (2 if side == "flexible" else 1)
        if self._without_polynomials is State.DEFLATION:
            affordable = affordable * costs.STEPS_PER_DIRECTION // (costs.STEPS_PER_DIRECTION + 2)
        useful = space.dimension if self._free else space.dimension // costs.ROWS_PER_STEP
        length = max(min(costs.LONG_RESTART, affordable, useful), self._restart)
        return self._session.sketches.longest_basis(length, self._restart)

    def _starts_short(self, attempt: Attempt) -> bool:
        """Tell whether an easy solve would be over before the fresh pages of a long basis were repaid."""
        at_hand = affordable_vectors(self._session.space, attempt.basis_dtype, 2 * costs.SCRATCH_BYTES)
        return at_hand < attempt.length and self.request.maxiter is None and not self.recycles

    def _affords(self, degrees: tuple[int, ...], steps_to_go: float, products: int) -> bool:
        headroom = min(costs.POLYNOMIAL_HEADROOM * steps_to_go, costs.AMPLE_CYCLES * self._restart)
        return max(headroom, costs.FEW_CYCLES * math.prod(degrees) * self._restart) <= self._most_products - products

    def _wants_polynomial(self, attempt: Attempt, steps_to_go: float, products: int) -> bool:
        worth = costs.CYCLES_WORTH_A_RAISE * attempt.length if attempt.degrees else costs.POLYNOMIAL_SETUP
        is_allowed = attempt.state is State.POLYNOMIALS and len(attempt.degrees) < costs.MOST_POLYNOMIALS
        return is_allowed and steps_to_go > worth and self._affords(attempt.degrees, steps_to_go, products)

    def _raised(self, attempt: Attempt, steps_to_go: float) -> Attempt:
        """Add a polynomial. The first balances the products that its degree costs against the steps that it spares."""
        loss = costs.SHARE_LOST_PER_DEGREE + 1 / steps_to_go
        balanced = 0 if attempt.degrees else int((loss * self._product_share) ** -0.5)
        degree = min(max(balanced, costs.LEAST_DEGREE), costs.MOST_DEGREE, attempt.length)
        return attempt._replace(degrees=(*attempt.degrees, degree))

    def _spare_directions(self, attempt: Attempt) -> int:
        if attempt.side != self.request.side:
            return 0  # they have gone into the flexible basis
        # A repacked matrix takes their room, and so does what the ladder has worked out.
        return costs.SPARE_DIRECTIONS // (1 + any(each.is_transparent for each in self._traits) + bool(self.built))

    def _deflated(self, attempt: Attempt, at_once: bool = False) -> Attempt:
        """Add room for deflation. Under a given ``restart``, more than the spare vectors must come out of the basis.

        That basis is still in use when the first directions are found, so these have to fit beside it.
        """
        request = self.request
        if State.FIXED in (attempt.state, self._without_polynomials):
            return attempt
        most = self._session.space.dimension // 3
        if request.recycle is not None and request.recycle.size is not None:
            return attempt._replace(kept=min(request.recycle.size, most))
        spare = self._spare_directions(attempt)
        worthwhile = (request.restart or attempt.length) // costs.STEPS_PER_DIRECTION
        kept = min(max(worthwhile, spare), costs.DEFLATED_DIRECTIONS, most)
        if request.restart is None:
            return attempt._replace(kept=kept)
        keeps_length = request.maxiter is not None or attempt.side == "flexible" or attempt.degrees
        if keeps_length or not (attempt.kept or at_once):
            return attempt._replace(kept=attempt.kept or min(spare, most))
        rows_per_vector = self._session.dtype.itemsize // attempt.basis_dtype.itemsize or 1
        kept = min(kept, spare + self._restart // (costs.STEPS_PER_DIRECTION * rows_per_vector))
        return attempt._replace(kept=kept, length=self._restart - 2 * max(kept - spare, 0) * rows_per_vector)


def forecast_is_due(steps: int) -> bool:
    """Tell whether to forecast the rest after this many steps of a cycle."""
    return not steps % costs.LEAST_DEGREE


def true_norm_pays(gain: float) -> bool:
    """Tell whether a cycle that multiplies the residual by ``gain`` should end with a Gram matrix."""
    return gain > costs.WEAK_CYCLE


def directions_for(steps: float) -> int:
    """Return how many directions this many steps can find, or repay the images of."""
    return math.ceil(max(steps, 0) / costs.STEPS_PER_DIRECTION)


def updating_pays(solves: int) -> bool:
    """Tell whether to improve the directions after this many solves with one matrix. They soon settle."""
    return solves <= costs.SOLVES_THAT_ALL_UPDATE or solves.bit_count() == 1
