"""The sizes of `slobpcg`, when it makes a preconditioner of its own, and when it has reached the level of rounding."""

import functools

import scipy.sparse as sp

from ... import budget, costs
from ...plan import forced_method
from ...session import Session
from ..davidson.iteration import DavidsonIteration, Sizes
from ..davidson.plan import DAVIDSON, DavidsonPlan, Proposal, sizes_for
from ..request import Request as EigenRequest
from .request import Request

#: SciPy gives a problem with fewer unknowns for each pair to LAPACK.
LEAST_ROWS_PER_PAIR = 5


def sizes(request: Request, dimension: int) -> Sizes:
    return sizes_for(request.k, request.k, max(3 * request.k, (dimension - request.constraints) // 2))


def has_reached_rounding(iteration: DavidsonIteration) -> bool:
    ritz = iteration.ritz
    is_noise = ritz.residuals[ritz.wanted].max() <= iteration.resolution(0)
    return is_noise and iteration.history.has_stalled(costs.PLAIN_STEPS_PER_DIGIT, digits=0.1)


class Plan:
    """For sparse matrices in one process and no M, multigrid comes in once the plain steps have cost as much."""

    def __init__(self, session: Session, request: Request) -> None:
        self._session, self._request = session, request
        is_sparse = sp.issparse(request.A) and (request.B is None or sp.issparse(request.B))
        # Multigrid would carry a start that is zero on some unknowns out of its sector.
        self._may_precondition = is_sparse and session.traits.is_local and request.M is None and request.X.any(1).all()

    def proposal(self, iteration: DavidsonIteration, present: Proposal | None) -> Proposal | None:
        """Return the multigrid for the next cycle, if there is to be any."""
        if not self._may_precondition:
            return None
        traits, k, steps = self._session.traits, self._request.k, iteration.work.steps
        step = k * (traits.step_time(iteration.length) + traits.product_time)
        ahead = step * min(iteration.history.steps_to_go(), self._request.maxiter - steps)

        def is_due(price: float) -> bool:
            return present is not None or bool(forced_method([DAVIDSON])) or budget.is_due(price, step * steps, ahead)

        # A preconditioned iteration takes some steps too.
        least = costs.COARSENING_WORK.overhead + costs.FEW_CYCLES * step
        if not is_due(least):
            return None
        outermost = iteration.wanted_values()[0]
        side = 1 if self._request.largest else -1
        proposals = [each for each in self._davidson.proposals if side * (outermost - each.base) <= each.leeway]
        return proposals[0] if proposals and is_due(least + proposals[0].recipe.forecast().setup) else None

    @functools.cached_property
    def _davidson(self) -> DavidsonPlan:
        request = self._request
        problem = EigenRequest(True, request.A, request.k, request.B, None, "LA" if request.largest else "SA")
        return DavidsonPlan(self._session, problem, self._session.traits)
