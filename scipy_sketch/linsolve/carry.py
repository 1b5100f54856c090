"""Moving what a method has learned out of a `RecycledSpace`, and back into it."""

import numpy as np

from ..aliases import Vector
from ..session import Session
from ..validation import as_generator, epsilon
from .method import Method
from .plan import Planner, directions_to_refresh
from .recycling import Lessons, RecycledSpace

#: Products with one matrix may differ by this many rounding errors, as their sums are ordered differently.
_ROUNDING_ERRORS = 100


class Carrier:
    """Takes the contents of a space for one call. A call that raises leaves the space empty."""

    def __init__(self, session: Session, planner: Planner, recycled: RecycledSpace) -> None:
        self._session, self._planner, self._recycled = session, planner, recycled
        self._lessons, recycled._lessons, recycled._order = recycled._lessons, None, session.space.n
        self._fingerprint: Vector | None = None
        self._earlier_steps = self._lessons.steps if self._lessons else 0
        self.plan = planner.first(self._lessons.degrees, self._lessons.varies) if self._lessons else planner.first()

    def teach(self, method: Method) -> None:
        """Make a new method follow the first plan, with all that still holds of what was learned."""
        lessons, self._lessons, dtype = self._lessons, None, self._session.dtype
        if lessons is None:
            method.follow(self.plan)
            return
        self._fingerprint = self._take_fingerprint(method)
        unchanged = self.plan.degrees == lessons.degrees and self._matches(self._fingerprint, lessons.fingerprint)
        if unchanged:
            self._fingerprint, method.solves = lessons.fingerprint, lessons.solves
            method.polynomials += lessons.polynomials
        deflation, size = method.deflation, lessons.size
        deflation.U, deflation.C = (
            np.require(rows if dtype.kind == "c" else rows.real, dtype, ["C", "W", "E"])
            for rows in (lessons.U, lessons.C)
        )
        deflation.size, method.levels_deflated = size, len(self.plan.degrees)
        del lessons
        method.follow(self.plan)
        if not unchanged:
            steps_left = self._planner.steps_left(0, method.products, method.products_per_step)
            deflation.size = min(deflation.size, directions_to_refresh(self._earlier_steps, steps_left))
            deflation.refresh(method.system.B)

    def keep(self, method: Method, steps: int) -> None:
        """Fill the space again, after a solve of this many steps."""
        plan, deflation = method.plan, method.deflation
        size = deflation.size if method.levels_deflated == len(plan.degrees) else 0
        varies = plan.side != self._planner.request.side
        steps = max(steps, self._earlier_steps * 3 // 4)  # one short solve should not undo what long ones found
        if size or plan.degrees or varies:
            fingerprint = self._fingerprint
            if fingerprint is None or plan.side != self.plan.side:
                fingerprint = self._take_fingerprint(method)
            polynomials = tuple(method.polynomials[: len(plan.degrees)])
            self._recycled._lessons = Lessons(
                deflation.U, deflation.C, size, plan.degrees, polynomials, fingerprint, varies, steps, method.solves
            )

    def _take_fingerprint(self, method: Method) -> Vector:
        space = self._session.space
        return method.base.B(space.random(as_generator([space.ranks.rank, 0xF1D0]), self._session.dtype))

    def _matches(self, new: Vector, old: Vector) -> bool:
        norm = self._session.space.norm
        return new.dtype == old.dtype and norm(new - old) <= _ROUNDING_ERRORS * epsilon(new.dtype) * norm(new)
