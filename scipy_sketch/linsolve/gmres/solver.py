"""GMRES for one right-hand side after another, each of which gains by what the earlier ones have found."""

from collections.abc import Callable

from ...aliases import Vector
from ...monitoring import Status
from ...operators.products import Operator
from ...session import Session
from ..gate import Equation, Iterate
from ..request import Request
from .plan import Built, Plan, updating_pays
from .recycler import Recycler
from .restarted import Aftermath, RestartedSolver
from .workspace import Workspace


class Gmres:
    """A workspace under a plan. It is set up when the first right-hand side needs a step."""

    def __init__(
        self, session: Session, request: Request, A: Operator, M: Operator | None, built: Built | None = None
    ) -> None:
        self._session, self._A, self._M = session, A, M
        self._plan = Plan(session, request, built)
        self._workspace: Workspace | None = None
        self._recycler: Recycler | None = None
        self._aftermath: Aftermath | None = None

    def solve(
        self,
        equation: Equation,
        start: Iterate,
        watch: Callable[[float, float], bool],
        show: Callable[[Vector], object] = lambda x: None,
    ) -> tuple[Iterate, Status]:
        """Run a `RestartedSolver`."""
        workspace = self._workspace = self._workspace or self._new_workspace()
        self._learn(workspace)
        solver = RestartedSolver(self._session, self._plan, workspace, equation, watch, show)
        result, status = solver.solve(start)
        self._aftermath = solver.aftermath(result.norm, status)
        return result, status

    def close(self) -> None:
        """Fill the recycled space, if there is one."""
        if self._recycler and self._workspace and self._aftermath:
            self._learn(self._workspace)
            self._recycler.store(self._workspace, self._aftermath.steps)

    def _learn(self, workspace: Workspace) -> None:
        """Leave the workspace fit for another right-hand side. That takes time, so it waits until one comes."""
        if self._aftermath is None:
            return
        _, is_suspect, abandoned, gain = self._aftermath
        workspace.solves += 1
        room = self._plan.directions_for_the_next(workspace.attempt, abandoned is not None)
        if is_suspect:
            workspace.deflation.keep_only_eigenvectors()
        elif room and updating_pays(workspace.solves):
            workspace.update_directions(room)
        if abandoned is not None:
            workspace.follow(self._plan.resumed(workspace.attempt, abandoned, gain))
        workspace.restart_count()

    def _new_workspace(self) -> Workspace:
        session, plan, recycled = self._session, self._plan, self._plan.request.recycle
        if recycled is not None and plan.recycles:
            self._recycler = Recycler(session, plan, recycled)
            workspace = Workspace(session, self._A, self._M, self._recycler.attempt)
            self._recycler.load(workspace)
        else:
            attempt = plan.first()
            workspace = Workspace(session, self._A, self._M, attempt)
            workspace.follow(attempt)
        return workspace
