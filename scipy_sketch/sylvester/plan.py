"""Which method solves an equation, how long its spaces grow, and when they are looked at."""

import enum
import math

from ..aliases import Matrix
from ..operators.inverses import Factorizer
from ..session import Session
from . import costs
from .request import Controls
from .sides import Side


class Kind(enum.StrEnum):
    """A kind of Krylov space, by its name in the option ``space``."""

    POLYNOMIAL = "polynomial"
    EXTENDED = "extended"


def ranks_to_try(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the widths of the factors to look for in an array q, before it goes to LAPACK."""
    widest = min(costs.WIDEST_RIGHT_SIDE, int(costs.RIGHT_SIDE_SHARE * max(shape)))
    return (widest // 4, widest) if max(shape) > costs.SMALL_EQUATION else ()


def dense_is_bearable(shape: tuple[int, ...]) -> bool:
    """Tell whether LAPACK should take over an array q from an iteration that has failed."""
    return max(shape) <= costs.MODERATE_EQUATION


def mass_is_worth_factorizing(mass: Matrix) -> bool:
    """Tell whether a factorization of an explicit E beats inner iterations."""
    return Factorizer(mass).forecast().setup <= costs.COSTLY_MASS_FACTORIZATION


class Plan:
    """The choices of a low-rank iteration. ``kind`` is revised as it goes."""

    def __init__(self, session: Session, controls: Controls, sides: list[Side]) -> None:
        self._session, self._controls, self._sides = session, controls, sides
        self._is_free = controls.space == "auto" and not controls.two_pass
        self.cycles, self.two_pass = controls.max_restarts + 1, controls.two_pass
        self.kind = Kind.POLYNOMIAL if controls.space == "auto" else Kind(controls.space)
        for side in sides:
            if self.kind is Kind.EXTENDED and not (side.has_inverse or side.can_factorize):
                raise ValueError(
                    f"space='extended' solves with {side.name}, and a sparse LU factorization needs an explicit matrix "
                    f"in one process. Pass {side.name}_inv, a LinearOperator that applies the inverse."
                )

    def capacity(self, band: int) -> int:
        """Return the most vectors in a space that grows by this many at a time."""
        if self._controls.max_basis is not None:
            return max(self._controls.max_basis, 3 * band)
        size, length = max(max(side.space.sizes) for side in self._sides), costs.LONGEST_EQUATION_BASIS
        if not self._controls.two_pass:
            length = min(length, costs.EQUATION_BASES_BYTES // (len(self._sides) * size * self._session.dtype.itemsize))
        return max(self._session.sketches.longest_basis(length, 2), costs.LEAST_EQUATION_BLOCKS * band)

    def widest_restart(self, rank: int) -> int:
        """Return how many terms of a residual a restart takes on, given the rank of Q."""
        return max(2 * rank, self.capacity(0) // (4 * costs.LEAST_EQUATION_BLOCKS))

    def next_look(self, trail: list[tuple[int, float]], goal: float, band: int) -> int:
        """Return the steps at which to solve the projected equation next, given the steps and residuals so far."""
        if not trail:
            return 4 * band
        steps = trail[-1][0]
        return steps + band * math.ceil(min(max(1.05 * _steps_ahead(trail, goal), steps / 12), 0.6 * steps) / band)

    def turn_to_inverses(self) -> bool:
        """Change to a space with inverses if that is ours to choose and they can be had, and tell if so."""
        if turns := self._may_turn():
            self.kind = Kind.EXTENDED
        return turns

    def turn_if_slow(self, trail: list[tuple[int, float]], goal: float, band: int) -> bool:
        """Do `turn_to_inverses` if starting over is forecast to be faster than going on."""
        steps, ahead = trail[-1][0], _steps_ahead(trail, goal)
        if len(trail) < 3 or ahead < costs.BLOCKS_WITH_INVERSES * band or not self._may_turn():
            return False
        ahead, solves = min(ahead, 20.0 * steps), costs.BLOCKS_WITH_INVERSES * band
        length = min(steps + ahead, self.capacity(band))
        going_on = sum(ahead * _step_cost(side, length) for side in self._sides)
        starting_over = sum(
            _solves_cost(side, solves) + 2 * solves * _step_cost(side, 2 * solves) for side in self._sides
        )
        return going_on > starting_over and self.turn_to_inverses()

    def _may_turn(self) -> bool:
        if not self._is_free or self.kind is not Kind.POLYNOMIAL:
            return False
        return all(side.has_inverse or (side.can_factorize and side.forecast.fits) for side in self._sides)


def _product_cost(side: Side) -> float:
    return side.entries or costs.OPAQUE_ROW_ENTRIES * max(side.space.sizes)


def _solves_cost(side: Side, count: float) -> float:
    return count * costs.OPAQUE_SOLVE_PRODUCTS * _product_cost(side) if side.has_inverse else side.forecast.time(count)


def _step_cost(side: Side, length: float) -> float:
    overhead, per_row, per_entry, per_square = costs.EQUATION_STEP_WORK
    product = _product_cost(side) * (1 if side.E is None else costs.OPAQUE_SOLVE_PRODUCTS)
    return product + overhead + max(side.space.sizes) * (per_row + per_entry * length) + per_square * length**2


def _steps_ahead(trail: list[tuple[int, float]], goal: float) -> float:
    """Forecast the steps to the goal from the last rate of convergence."""
    if len(trail) < 2 or not 0 < trail[-1][1] < trail[-2][1] < math.inf:
        return math.inf
    (before, older), (now, newer) = trail[-2:]
    return (now - before) * math.log(goal / newer) / math.log(newer / older)
