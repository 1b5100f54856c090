"""Moving the directions and polynomials of a solve out of a `RecycledSpace`, and back into it."""

import numpy as np

from ...aliases import Vector
from ...rounding import MANY_ROUNDINGS, epsilon
from ...session import Session
from ...validation import as_generator
from ..recycling import Lessons, RecycledSpace
from .plan import Plan, directions_for
from .workspace import Workspace


class Recycler:
    """Takes the contents of a space for one call. A call that raises leaves the space empty."""

    def __init__(self, session: Session, plan: Plan, recycled: RecycledSpace) -> None:
        self._session, self._plan, self._recycled = session, plan, recycled
        self._lessons = recycled._lessons
        recycled._lessons = None
        recycled._order = session.space.n
        self._fingerprint: Vector | None = None
        self._earlier_steps = self._lessons.steps if self._lessons else 0
        self.attempt = plan.first(self._lessons.degrees, self._lessons.varies) if self._lessons else plan.first()

    def load(self, workspace: Workspace) -> None:
        """Make a new workspace follow the first attempt, with all that still holds of what was learned."""
        lessons = self._lessons
        self._lessons = None
        dtype = self._session.dtype
        if lessons is None:
            workspace.follow(self.attempt)
            return
        self._fingerprint = self._take_fingerprint(workspace)
        unchanged = self.attempt.degrees == lessons.degrees and self._matches(self._fingerprint, lessons.fingerprint)
        if unchanged:
            self._fingerprint = lessons.fingerprint
            workspace.solves = lessons.solves
            workspace.polynomials += lessons.polynomials
        deflation, size = workspace.deflation, lessons.size
        stored = (rows if dtype.kind == "c" else rows.real for rows in (lessons.U, lessons.C))
        deflation.U, deflation.C = (np.require(rows, dtype, ["C", "W", "E"]) for rows in stored)
        deflation.size = size
        workspace.levels_deflated = len(self.attempt.degrees)
        del lessons
        workspace.follow(self.attempt)
        if not unchanged:
            steps_left = self._plan.steps_left(0, workspace.products, workspace.products_per_step)
            deflation.size = min(deflation.size, directions_for(min(self._earlier_steps, steps_left)))
            deflation.refresh(workspace.system.B)

    def store(self, workspace: Workspace, steps: int) -> None:
        """Fill the space again, after a solve of this many steps."""
        attempt, deflation = workspace.attempt, workspace.deflation
        size = deflation.size if workspace.levels_deflated == len(attempt.degrees) else 0
        varies = attempt.side != self._plan.request.side
        steps = max(steps, self._earlier_steps * 3 // 4)  # one short solve should not undo what long ones found
        if size or attempt.degrees or varies:
            fingerprint = self._fingerprint
            if fingerprint is None or attempt.side != self.attempt.side:
                fingerprint = self._take_fingerprint(workspace)
            polynomials = tuple(workspace.polynomials[: len(attempt.degrees)])
            accelerations = deflation.U, deflation.C, size, attempt.degrees, polynomials
            self._recycled._lessons = Lessons(*accelerations, fingerprint, varies, steps, workspace.solves)

    def _take_fingerprint(self, workspace: Workspace) -> Vector:
        space = self._session.space
        return workspace.base.B(space.random(as_generator([space.ranks.rank, 0xF1D0]), self._session.dtype))

    def _matches(self, new: Vector, old: Vector) -> bool:
        norm = self._session.space.norm
        return new.dtype == old.dtype and norm(new - old) <= MANY_ROUNDINGS * epsilon(new.dtype) * norm(new)
