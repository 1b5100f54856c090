"""Corrections from the ladder until a true residual meets the tolerance, with the null component as it was."""

import math
from collections.abc import Callable

from ...aliases import Vector
from ...monitoring import Status
from ...operators.dominance import remove_means
from ...rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon
from ..gate import BestIterate, Equation, Iterate
from ..meter import Meter
from .climbing import Ending, Ladder
from .null_space import NullSpace, UnknownNullSpace
from .plan import Rung


class Ascent:
    """The ladder's attempt at one right-hand side. ``show`` is given the iterate after each correction."""

    def __init__(
        self, ladder: Ladder, null: NullSpace, equation: Equation, meter: Meter, show: Callable[[Vector], object]
    ) -> None:
        self._ladder, self._null, self._equation, self._meter, self._show = ladder, null, equation, meter, show

    def solve(self, start: Iterate) -> tuple[Iterate, Status | None]:
        """Return the best iterate, and how the solve has ended; or None if the plain method is to have its turn."""
        products = self._meter.products
        result, status = self._refine(start)
        if not self._ladder.has_preconditioned or status not in (Status.CONVERGED, Status.STAGNATED):
            return result, status
        try:
            if self._null.is_empty(self._meter.products - products, self._meter.products_left):
                return result, status
        except UnknownNullSpace:
            return result, None
        cleaned = self._cleaned(start, result)
        if not self._equation.is_solved_by(cleaned):
            consistent = self._without_null_part(start)
            if consistent is None:
                # The solution needs those vectors, so they are only nearly null, or there is no solution.
                return (result, status) if status is Status.CONVERGED else (min(start, cleaned, key=_norm), None)
            again = Ascent(self._ladder, self._null, consistent, self._meter, self._show)
            cleaned = self._cleaned(start, again._refine(consistent.iterate(cleaned.x))[0])
        if self._equation.is_solved_by(cleaned):
            return cleaned, Status.CONVERGED
        if self._is_at_the_floor(cleaned) and cleaned.norm <= 2 * result.norm:
            return cleaned, Status.STAGNATED
        return min(start, cleaned, key=_norm), None

    def _without_null_part(self, start: Iterate) -> Equation | None:
        """Return the equation without the part of b that no x can give, unless that part exceeds the tolerance.

        A preconditioner would make a huge null vector of it, whose rounding errors spoil the rest.
        """
        equation, in_range = self._equation, start.residual.copy()
        self._null.remove_from(in_range)
        beyond = start.residual - in_range
        norm = equation.A.space.norm(beyond)
        if norm > max(equation.tolerance, MANY_ROUNDINGS * epsilon(beyond.dtype) * start.norm):
            return None
        share = norm / equation.tolerance if norm < equation.tolerance else 1.0
        return equation._replace(b=equation.b - beyond, tolerance=equation.tolerance * math.sqrt(1 - share**2) / 2)

    def _refine(self, start: Iterate) -> tuple[Iterate, Status | None]:
        ladder, equation, meter = self._ladder, self._equation, self._meter
        best = BestIterate(equation, start)
        if equation.is_solved_by(start):
            return start, Status.CONVERGED
        while ladder.rung is not None:
            before = best.iterate
            was_named = ladder.plan.is_the_named_method(ladder.rung)
            correction, ending = ladder.correct(*self._task(before), meter)
            correction += before.x
            candidate = equation.iterate(correction)
            if ending is Ending.ARRIVED and ladder.is_direct:
                meter.step(candidate.norm)
            self._show(candidate.x)
            if equation.is_solved_by(candidate):
                return candidate, Status.CONVERGED
            best.offer(candidate)
            if meter.interruption is not None:
                return best.iterate, meter.interruption
            if ending is Ending.FAILED or (ending is Ending.ARRIVED and not best.iterate.norm < before.norm / 2):
                if self._is_at_the_floor(best.iterate):
                    return best.iterate, Status.STAGNATED
                ladder.give_up(meter)
                if ladder.rung is None and was_named and not ladder.has_preconditioned:
                    return best.iterate, Status.STAGNATED
        return best.iterate, None

    def _task(self, iterate: Iterate) -> tuple[Vector, float, float]:
        """Return the residual to correct, its norm, and the gain to ask for.

        Under a preconditioner, the mean of an insulated part would keep CG from converging, however small it is.
        """
        anatomy, space = self._ladder.anatomy, self._equation.A.space
        residual, norm, tolerance = iterate.residual, iterate.norm, self._equation.tolerance
        is_preconditioned = self._ladder.rung is not Rung.PLAIN and anatomy.is_hermitian
        if is_preconditioned and anatomy.is_floating and len(anatomy.insulated_parts):
            balanced = residual.copy()
            remove_means(anatomy.insulated_parts, balanced)
            if (lost := space.norm(residual - balanced)) < tolerance and (rest := space.norm(balanced)):
                residual, norm, tolerance = balanced, rest, tolerance * math.sqrt(1 - (lost / tolerance) ** 2)
        return residual, norm, min(tolerance / norm, 0.25)

    def _is_at_the_floor(self, iterate: Iterate) -> bool:
        """Tell whether the residual is no larger than the rounding errors in computing it."""
        traits = self._ladder.anatomy.traits
        terms = self._equation.A.space.norm(traits.row_sizes * iterate.x) + self._equation.b_norm
        return iterate.norm <= FEW_ROUNDINGS * epsilon(iterate.x.dtype) * terms

    def _cleaned(self, start: Iterate, result: Iterate) -> Iterate:
        change = result.x - start.x
        self._null.remove_from(change)
        return self._equation.iterate(start.x + change)


def _norm(iterate: Iterate) -> float:
    return iterate.norm
