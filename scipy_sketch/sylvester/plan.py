"""Which method solves an equation, how long its spaces grow, and when their projections are solved.

A low-rank iteration has two attempts: a polynomial space, and one with inverses if that is slow.
"""

import dataclasses
import enum
import math

import numpy as np

from .. import costs
from ..aliases import Array
from ..history import ConvergenceHistory
from ..operators.inverses import Forecast
from ..operators.inverses.plan import TYPICAL_SOLVES
from ..plan import affordable_vectors, believed_steps
from ..session import Session
from .factored import equals_adjoint, frobenius
from .request import Controls, Request
from .sides import Side


class Kind(enum.StrEnum):
    """A kind of Krylov space, by its name in the option ``space``."""

    POLYNOMIAL = "polynomial"
    EXTENDED = "extended"
    RATIONAL = "rational"


def ranks_to_try(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the widths of the factors to seek in an array q, before it goes to LAPACK."""
    widest = min(costs.WIDEST_RIGHT_SIDE, int(costs.RIGHT_SIDE_SHARE * max(shape)))
    return (widest // 4, widest) if max(shape) > costs.SMALL_EQUATION else ()


def is_brief(shape: tuple[int, ...]) -> bool:
    """Tell whether a dense equation is over too soon to repay a search for a better scaling."""
    return min(shape) > 0 and max(shape) <= costs.BRIEF_EQUATION


def lapack_needs_threads(shape: tuple[int, ...]) -> bool:
    """Tell whether BLAS should have its threads for a dense equation."""
    return max(shape) >= costs.LEAST_ORDER_FOR_THREADS


def dense_is_bearable(shape: tuple[int, ...]) -> bool:
    """Tell whether LAPACK should take over an array q from an iteration that has failed."""
    return max(shape) <= costs.MODERATE_EQUATION


def time_for_a_detour(request: Request) -> float:
    """Return how long an iteration may try an array q of low rank, which is half as long as the dense method takes."""
    shape = np.shape(request.q)
    is_free = request.controls.space == "auto"
    time = sum(map(_schur_time, shape[: 1 if request.b is None else 2]))
    return time / 2 if is_free and dense_is_bearable(shape) else math.inf


def mass_is_worth_factorizing(forecast: Forecast) -> bool:
    """Tell whether a factorization of an explicit E beats inner iterations."""
    return forecast.fits and forecast.setup <= costs.COSTLY_FACTORIZATION


def choose_doubling(A: Array, B: Array | None) -> tuple[float, int] | None:
    """Return the pole and the most steps of Smith's iteration, if that is sure to be stable and likely to be fast."""
    matrices = [A] if B is None else [A, B]
    longest = max(matrices, key=len)
    sign = math.copysign(1, A.item(0, 0).real)
    if len(longest) < costs.LEAST_ORDER_FOR_DOUBLING or (sign * longest.diagonal().real).min() <= 0:
        return None
    if not longest[1:, 0].any() or equals_adjoint(longest):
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


@dataclasses.dataclass(frozen=True)
class Plan:
    """The choices of a low-rank iteration in one ``kind`` of space. After ``budget``, another method takes over."""

    session: Session
    controls: Controls
    sides: list[Side]
    budget: float
    kind: Kind

    @classmethod
    def first(cls, session: Session, controls: Controls, sides: list[Side], rank: int, budget: float) -> "Plan":
        """Return the plan to begin with, for a right-hand side of some rank."""
        kind = Kind.POLYNOMIAL if controls.space == "auto" else Kind(controls.space)
        plan = cls(session, controls, sides, budget, kind)
        for side in sides:
            _require_inverses(plan.kind, side)
        # With a mass matrix a polynomial step takes a solve too, and gains less by it.
        other = plan.with_inverses() if rank and sides[0].E else None
        return other if other and other.kind is Kind.RATIONAL and _solves_are_alike(sides[0]) else plan

    def successor(self, history: ConvergenceHistory, band: int) -> "Plan | None":
        """Return `with_inverses` if starting over is forecast to be faster than going on."""
        solves = costs.BLOCKS_WITH_INVERSES * band
        if len(history) < 4 or history.steps_to_go() < solves or not (other := self.with_inverses()):
            return None
        to_go = believed_steps(history)
        length = min(history.steps + to_go, self.capacity(band))
        going_on = sum(to_go * _step_time(side, length) for side in self.sides)
        starting_over = sum(_solves_time(side, solves) + 2 * solves * _step_time(side, solves) for side in self.sides)
        return other if going_on > starting_over else None

    def with_inverses(self) -> "Plan | None":
        """Return the plan that may replace a polynomial one. A rational space needs factors of its own."""
        sides = self.sides
        if self.controls.space != "auto" or self.controls.two_pass or self.kind is not Kind.POLYNOMIAL:
            return None
        if not all(side.has_inverse or (side.can_factorize and (side.ladder or side.forecast.fits)) for side in sides):
            return None
        can_shift = all(side.can_shift and not side.has_inverse and not side.ladder for side in sides)
        return dataclasses.replace(self, kind=Kind.RATIONAL if can_shift else Kind.EXTENDED)

    @property
    def orth_is_free(self) -> bool:
        return self.session.options.orth == "auto"

    @property
    def patience(self) -> int:
        """How many cycles in a row may bring nothing."""
        return 1 if self.kind is Kind.RATIONAL and self.controls.max_basis is None else costs.IDLE_CYCLES

    def time_of(self, steps: float, length: int) -> float:
        """Return what some steps, and the projected equation after them, take of the budget."""
        if self.budget == math.inf:
            return 0
        time = sum(steps * _step_time(side, length) + _schur_time(length) for side in self.sides)
        return time + sum(_solves_time(side, steps) for side in self.sides if self.kind is not Kind.POLYNOMIAL)

    def capacity(self, band: int) -> int:
        """Return the most vectors in a space that grows by this many at a time."""
        if self.controls.max_basis is not None:
            return max(self.controls.max_basis, 3 * band)
        length = costs.LONGEST_EQUATION_BASIS
        if not self.controls.two_pass:
            arrays = len(self.sides)
            if self.kind is Kind.RATIONAL:
                arrays += sum((not side.is_hermitian) + (not self.orth_is_free) for side in self.sides)
            size = 4 * costs.BASIS_BYTES // arrays
            length = min(length, *(affordable_vectors(side.space, side.dtype, size) for side in self.sides))
        return max(self.session.sketches.longest_basis(length, 2), costs.LEAST_EQUATION_BLOCKS * band)

    def widest_restart(self, rank: int) -> int:
        """Return how many terms of a residual a restart takes on, given the rank of Q."""
        return max(2 * rank, self.capacity(0) // (4 * costs.LEAST_EQUATION_BLOCKS))

    def growth(self, history: ConvergenceHistory, band: int) -> int:
        """Return the steps to take before the projected equation is solved again."""
        if self.kind is Kind.RATIONAL:
            # A short basis must still have room for several poles.
            return band * min(
                costs.BLOCKS_PER_POLE, max(self.capacity(band) // (costs.LEAST_EQUATION_BLOCKS * band), 1)
            )
        if not history.steps:
            return costs.LEAST_EQUATION_BLOCKS * band
        least, most = (share * history.steps for share in costs.GROWTH_BETWEEN_PROJECTIONS)
        return band * math.ceil(min(max(history.steps_to_go(), least), most) / band)

    def wants_new_poles(self, history: ConvergenceHistory) -> bool:
        """Tell whether a rational space should leave zero and infinity, which need only one factorization."""
        if self.kind is not Kind.RATIONAL or not history.steps:
            return False
        per_pole = sum(side.forecast.setup + _schur_time(history.steps) for side in self.sides)
        per_vector = sum(side.forecast.solve + 3 * side.traits.step_time() for side in self.sides)
        return history.steps_to_go() * per_vector > costs.BLOCKS_WITH_INVERSES / costs.BLOCKS_PER_POLE * per_pole

    def has_stalled(self, history: ConvergenceHistory, band: int) -> bool:
        """Tell whether the last two poles have failed to halve the residual."""
        return self.kind is Kind.RATIONAL and history.has_stalled(2 * costs.BLOCKS_PER_POLE * band, math.log10(2))


def _require_inverses(kind: Kind, side: Side) -> None:
    name = side.pencil.name
    limit = "a sparse LU factorization needs an explicit matrix in one process"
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
    return is_consistent and forecast.setup < TYPICAL_SOLVES * forecast.solve


def _schur_time(order: float) -> float:
    return 3 * costs.lapack_time(order, hermitian=True)


def _solves_time(side: Side, count: float) -> float:
    solve = costs.PRODUCTS_PER_SOLVE * side.traits.product_time
    return count * solve if side.has_inverse else (side.ladder or side.forecast).time(count)


def _step_time(side: Side, length: float) -> float:
    """Return the time of a step in a space of some length, with its share of the projected equations."""
    product = side.traits.product_time * (1 if side.E is None else costs.PRODUCTS_PER_SOLVE)
    return product + side.traits.step_time() + costs.lapack_time(length, hermitian=False) / max(length, 1)
