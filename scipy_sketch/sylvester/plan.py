"""Which method solves an equation, how long its spaces grow, and when they are looked at."""

import enum
import math

import numpy as np

from .. import costs
from ..aliases import Array
from ..operators.inverses import Forecast
from ..plan import orth_is_free
from ..session import Session
from .factored import frobenius, is_hermitian
from .request import Controls, Request
from .sides import Side

#: The steps taken, and the best estimate of the residual, at each solution of the projected equation in a cycle.
Trail = list[tuple[int, float]]


class Kind(enum.StrEnum):
    """A kind of Krylov space, by its name in the option ``space``."""

    POLYNOMIAL = "polynomial"
    EXTENDED = "extended"
    RATIONAL = "rational"


def ranks_to_try(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the widths of the factors to look for in an array q, before it goes to LAPACK."""
    widest = min(costs.WIDEST_RIGHT_SIDE, int(costs.RIGHT_SIDE_SHARE * max(shape)))
    return (widest // 4, widest) if max(shape) > costs.SMALL_EQUATION else ()


def is_brief(shape: tuple[int, ...]) -> bool:
    """Tell whether a dense equation is over too soon to need threads or a look at its rank."""
    return min(shape) > 0 and max(shape) <= costs.BRIEF_EQUATION


def lapack_needs_threads(shape: tuple[int, ...]) -> bool:
    """Tell whether a dense equation gains by the threads of both copies of BLAS, which slow each other."""
    return max(shape) >= costs.LEAST_ORDER_FOR_THREADED_SCHUR


def dense_is_bearable(shape: tuple[int, ...]) -> bool:
    """Tell whether LAPACK should take over an array q from an iteration that has failed."""
    return max(shape) <= costs.MODERATE_EQUATION


def time_for_a_detour(request: Request) -> float:
    """Return how long an iteration may try an array q of low rank, before it has cost what the dense method would."""
    shape, is_free = np.shape(request.q), request.controls.space == "auto"
    square, cube = costs.SCHUR_METHOD_WORK
    time = sum((square + cube * order) * order**2 for order in shape[: 1 if request.b is None else 2])
    return costs.SHARE_FOR_A_DETOUR * time if is_free and dense_is_bearable(shape) else math.inf


def mass_is_worth_factorizing(forecast: Forecast) -> bool:
    """Tell whether a factorization of an explicit E beats inner iterations."""
    return forecast.fits and forecast.setup <= costs.COSTLY_MASS_FACTORIZATION


def choose_doubling(A: Array, B: Array | None) -> tuple[float, int] | None:
    """Return the pole and the most steps of Smith's iteration, if that is sure to be stable and likely to be fast."""
    matrices = [A] if B is None else [A, B]
    longest = max(matrices, key=len)
    sign = math.copysign(1, A.item(0, 0).real)
    if len(longest) < costs.LEAST_ORDER_FOR_DOUBLING or (sign * longest.diagonal().real).min() <= 0:
        return None
    if not longest[1:, 0].any() or is_hermitian(longest):
        return None  # the Schur forms of triangular and Hermitian matrices come cheaper
    sizes = [frobenius(M) / math.sqrt(len(M)) for M in matrices]
    if not 0 < max(sizes) < math.inf:
        return None
    for M in matrices:
        hermitian_part = (M + M.conj().T) / (2 * sign * max(sizes))
        hermitian_part.flat[:: len(M) + 1] -= costs.MARGIN_FOR_DOUBLING
        try:
            np.linalg.cholesky(hermitian_part)
        except np.linalg.LinAlgError:
            return None
    return sign * math.sqrt(sizes[0]) * math.sqrt(sizes[-1]), costs.MOST_DOUBLINGS


class Plan:
    """The choices of a low-rank iteration for a right-hand side of some rank. ``kind`` is revised as it goes.

    ``budget`` is the time after which another method would take over.
    """

    def __init__(self, session: Session, controls: Controls, sides: list[Side], rank: int, budget: float) -> None:
        self._session, self._controls, self._sides, self._time_left = session, controls, sides, budget
        self._is_free = controls.space == "auto" and not controls.two_pass
        self.cycles, self.two_pass = controls.max_restarts + 1, controls.two_pass
        self.orth_is_free, self._adapts = orth_is_free(session.options), False
        self.kind = Kind.POLYNOMIAL if controls.space == "auto" else Kind(controls.space)
        for side in sides:
            _require_inverses(self.kind, side)
        # With a mass matrix a polynomial step takes a solve too, and gains less by it.
        if rank and sides[0].E and self._successor() is Kind.RATIONAL and _solves_are_alike(sides[0]):
            self.kind = Kind.RATIONAL

    @property
    def patience(self) -> int:
        """How many cycles in a row may bring nothing."""
        return 1 if self.kind is Kind.RATIONAL and self._controls.max_basis is None else costs.IDLE_EQUATION_CYCLES

    @property
    def is_overdrawn(self) -> bool:
        """Whether the iteration has spent its budget."""
        return self._time_left < 0

    def charge(self, trail: Trail) -> None:
        """Book the latest steps, and the projected equation after them."""
        length, steps = trail[-1][0], trail[-1][0] - (trail[-2][0] if len(trail) > 1 else 0)
        square, cube = costs.SCHUR_METHOD_WORK
        for side in self._sides if math.isfinite(self._time_left) else []:
            self._time_left -= steps * _step_cost(side, length) + (square + cube * length) * length**2
            if self.kind is not Kind.POLYNOMIAL:
                self._time_left -= _solves_cost(side, steps)

    def capacity(self, band: int) -> int:
        """Return the most vectors in a space that grows by this many at a time."""
        if self._controls.max_basis is not None:
            return max(self._controls.max_basis, 3 * band)
        size, length = max(max(side.space.sizes) for side in self._sides), costs.LONGEST_EQUATION_BASIS
        if not self._controls.two_pass:
            arrays = len(self._sides)
            if self.kind is Kind.RATIONAL:
                arrays += sum((not side.is_hermitian) + (not self.orth_is_free) for side in self._sides)
            length = min(length, costs.EQUATION_BASES_BYTES // (arrays * size * self._session.dtype.itemsize))
        return max(self._session.sketches.longest_basis(length, 2), costs.LEAST_EQUATION_BLOCKS * band)

    def widest_restart(self, rank: int) -> int:
        """Return how many terms of a residual a restart takes on, given the rank of Q."""
        return max(2 * rank, self.capacity(0) // (4 * costs.LEAST_EQUATION_BLOCKS))

    def growth(self, trail: Trail, goal: float, band: int) -> int:
        """Return the steps to take before the projected equation is solved again."""
        if self.kind is Kind.RATIONAL:
            return band * self._solves_per_pole(trail[-1][0] if trail else 0, band)
        if not trail:
            return costs.FIRST_EQUATION_BLOCKS * band
        least, most = (share * trail[-1][0] for share in costs.GROWTH_BETWEEN_PROJECTIONS)
        return band * math.ceil(min(max(costs.FORECAST_OVERSHOOT * _steps_ahead(trail, goal), least), most) / band)

    def wants_new_poles(self, trail: Trail, goal: float, band: int) -> bool:
        """Tell whether a rational space should leave zero and infinity, which need only one factorization."""
        if self.kind is not Kind.RATIONAL or not trail:
            self._adapts = False
        elif not self._adapts:
            per_pole, per_block = self._rational_costs(trail[-1][0], band)
            blocks_ahead = _steps_ahead([(0, 1.0), *trail], goal) / band
            self._adapts = blocks_ahead * per_block > costs.TYPICAL_POLES * per_pole
        return self._adapts

    def has_stalled(self, trail: Trail, rounding: float) -> bool:
        """Tell whether more poles are wasted on a residual that is down to rounding and has stopped falling."""
        if self.kind is not Kind.RATIONAL or len(trail) <= costs.IDLE_POLES:
            return False
        return trail[-1 - costs.IDLE_POLES][1] / 2 < trail[-1][1] < costs.STALL_ROUNDINGS * rounding

    def turn_to_inverses(self) -> bool:
        """Change to a space with inverses if that is ours to choose and they can be had, and tell if so."""
        successor = self._successor()
        self.kind = successor or self.kind
        return successor is not None

    def turn_if_slow(self, trail: Trail, goal: float, band: int) -> bool:
        """Do `turn_to_inverses` if starting over is forecast to be faster than going on."""
        steps, ahead = trail[-1][0], _steps_ahead(trail, goal)
        if len(trail) < 3 or ahead < costs.BLOCKS_WITH_INVERSES * band or not self._successor():
            return False
        ahead, solves = min(ahead, costs.FORECAST_HORIZON * steps), costs.BLOCKS_WITH_INVERSES * band
        length = min(steps + ahead, self.capacity(band))
        going_on = sum(ahead * _step_cost(side, length) for side in self._sides)
        starting_over = sum(_solves_cost(side, solves) + 2 * solves * _step_cost(side, solves) for side in self._sides)
        return going_on > starting_over and self.turn_to_inverses()

    def _successor(self) -> Kind | None:
        """Return the space that may replace a polynomial one. Only the extended one can use a given inverse."""
        sides = self._sides
        if not self._is_free or self.kind is not Kind.POLYNOMIAL:
            return None
        if not all(side.has_inverse or (side.can_factorize and side.forecast.fits) for side in sides):
            return None
        return Kind.RATIONAL if all(side.can_shift and not side.has_inverse for side in sides) else Kind.EXTENDED

    def _solves_per_pole(self, length: int, band: int) -> int:
        """Balance the factorizations and projected equations that a repeated pole saves against the steps it adds."""
        per_pole, per_block = self._rational_costs(length, band)
        return min(math.ceil(costs.POLE_REPEAT_FACTOR * math.sqrt(per_pole / per_block)), costs.MOST_POLE_REPEATS)

    def _rational_costs(self, length: int, band: int) -> tuple[float, float]:
        """Return the time for one more pole in spaces of this length, and for one more block."""
        per_pole = sum(side.forecast.setup + costs.PROJECTED_EQUATION_WORK * length**3 for side in self._sides)
        per_vector = sum(side.forecast.solve + costs.RATIONAL_STEP_WORK * side.space.n for side in self._sides)
        return per_pole, band * per_vector


def _require_inverses(kind: Kind, side: Side) -> None:
    name, limit = side.pencil.name, "a sparse LU factorization needs an explicit matrix in one process"
    if kind is Kind.EXTENDED and not (side.has_inverse or side.can_factorize):
        advice = f"Pass {name}_inv, a LinearOperator that applies the inverse."
        raise ValueError(f"space='extended' solves with {name}, and {limit}. {advice}")
    if kind is Kind.RATIONAL and not side.can_shift:
        advice = f"Use space='extended' with {name}_inv, or space='polynomial'."
        raise ValueError(
            f"space='rational' solves with shifts of {name}{' and e' if side.E else ''}, and {limit}. {advice}"
        )
    if kind is Kind.RATIONAL and side.has_inverse:
        raise ValueError(f"space='rational' chooses its own shifts, so it has no use for {name}_inv.")


def _solves_are_alike(side: Side) -> bool:
    """Tell whether solves with E, unless it is lumped or given, cost about what those with the pencil do."""
    pencil, forecast = side.pencil, side.forecast
    is_consistent = pencil.E_inverse is None and 2 * pencil.E.size > pencil.A.size
    return is_consistent and forecast.setup < costs.SOLVES_WORTH_A_POLE * forecast.solve


def _product_cost(side: Side) -> float:
    return side.pencil.A.size if side.can_factorize else costs.OPAQUE_ROW_ENTRIES * max(side.space.sizes)


def _solves_cost(side: Side, count: float) -> float:
    if side.has_inverse:
        return count * costs.OPAQUE_SOLVE_PRODUCTS * _product_cost(side)
    return side.forecast.time(count)


def _step_cost(side: Side, length: float) -> float:
    overhead, per_row, per_entry, per_square = costs.EQUATION_STEP_WORK
    product = _product_cost(side) * (1 if side.E is None else costs.OPAQUE_SOLVE_PRODUCTS)
    return product + overhead + max(side.space.sizes) * (per_row + per_entry * length) + per_square * length**2


def _steps_ahead(trail: Trail, goal: float) -> float:
    """Forecast the steps to the goal from the last rate of convergence."""
    if len(trail) < 2 or not 0 < trail[-1][1] < trail[-2][1] < math.inf:
        return math.inf
    (before, older), (now, newer) = trail[-2:]
    return (now - before) * math.log(goal / newer) / math.log(newer / older)
