"""The sizes of `slobpcg`, when it makes a preconditioner of its own, and when it has reached the level of rounding."""

import functools

import numpy as np
import scipy.sparse as sp

from ... import budget, costs
from ...plan import forced_method
from ...preconditioners import Multigrid
from ...session import Session
from ...validation import is_explicit
from ..davidson.iteration import DavidsonIteration, Sizes
from ..davidson.plan import DAVIDSON, DavidsonPlan, sizes_for
from ..request import Request as EigenRequest
from .request import Request

#: SciPy gives a problem with fewer unknowns for each pair to LAPACK.
LEAST_ROWS_PER_PAIR = 5


def sizes(session: Session, request: Request) -> Sizes:
    """Keep the basis well short of the space that it may fill, which has no room for unknowns without mass."""
    is_known = is_explicit(request.B) and not session.ranks.distributed
    dimension = np.count_nonzero(request.B.diagonal()) if is_known else session.space.dimension
    return sizes_for(request.k, request.k, max(3 * request.k, (int(dimension) - request.constraints) // 2))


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

    def multigrid_if_due(self, iteration: DavidsonIteration) -> Multigrid | None:
        if not self._may_precondition:
            return None
        traits, steps = self._session.traits, iteration.work.steps
        step = self._request.k * (traits.step_time(iteration.length) + traits.product_time)
        ahead = step * min(iteration.history.steps_to_go(), self._request.maxiter - steps)

        def is_due(setup: float) -> bool:
            # A preconditioned iteration takes some steps too.
            price = setup + costs.FEW_CYCLES * step
            return bool(forced_method([DAVIDSON])) or budget.is_due(price, step * steps, ahead)

        if not (is_due(costs.COARSENING_WORK.overhead) and self._davidson.proposals):
            return None
        recipe = self._davidson.proposals[0].recipe
        return recipe if is_due(recipe.forecast().setup) else None

    @functools.cached_property
    def _davidson(self) -> DavidsonPlan:
        request = self._request
        problem = EigenRequest(True, request.A, request.k, request.B, None, "LA" if request.largest else "SA")
        return DavidsonPlan(self._session, problem, self._session.traits)
