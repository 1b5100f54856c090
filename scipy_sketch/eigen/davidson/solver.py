"""Davidson with multigrid as a method of `seigsh`. It works in double precision, whatever the matrices have."""

import functools
from typing import NamedTuple

import scipy.linalg as la

from ...aliases import Mask, Reals, Rows
from ...krylov.starts import Certify
from ...monitoring import Status
from ...operators.products import Counter, Operator, bind
from ...orthogonalization.helpers.weighted import IndefiniteWeight
from ...rounding import epsilon
from ...session import Session
from ...validation import double
from ..completeness import certify
from ..ends import are_not_nearest, stiffness
from ..iteration import Work
from ..request import Request
from ..selection import Selection
from .iteration import DavidsonIteration, Tolerance
from .plan import DAVIDSON, DavidsonPlan, Proposal
from .subspace import Subspace


class Candidates(NamedTuple):
    """How a run has ended, its pairs from the end inwards, and which of them have converged."""

    status: Status
    values: Reals
    vectors: Rows
    converged: Mask


class Davidson:
    """One preconditioner, for any number of runs."""

    def __init__(self, session: Session, request: Request, work: Work, plan: DavidsonPlan, proposal: Proposal) -> None:
        self._session, self._request, self._work, self._plan, self._proposal = session, request, work, plan, proposal
        self._dtype = double(session.dtype)

    def run(self, k: int, start: Rows | None, allowance: float) -> Candidates | None:
        """Find k pairs, of which some may be known. Return None if the matrices do not suit, or time runs out."""
        try:
            iteration = self._iteration(k)
            iteration.start(iteration.subspace.rows if start is None else start)
            while (status := iteration.cycle()) is Status.RUNNING:
                if self._shift_is_inside(iteration) or self._plan.is_overdrawn(self._proposal, iteration, allowance):
                    return None
            if status is Status.CONVERGED and self._request.certify is not Certify.NEVER:
                status = certify(iteration)
        except (la.LinAlgError, MemoryError, IndefiniteWeight):
            return None
        return Candidates(status, *iteration.pairs(), iteration.converged(iteration.ritz.wanted))

    def _iteration(self, k: int) -> DavidsonIteration:
        session, request, dtype = self._session, self._request, self._dtype
        preconditioner = self._cycle.counted_by(Counter())
        sizes = self._plan.sizes(k)
        A = bind(request.A, session.space, dtype, "A").counted_by(self._work)
        M = None if request.M is None else bind(request.M, session.space, dtype, "M")
        relative = max(request.tol, epsilon(session.dtype))
        tolerance = Tolerance(0.0, relative, request.shift, stiffness(self._plan.traits, request.M))
        selection = Selection(self._proposal.end, k, dtype.kind != "c")
        subspace = Subspace(A, M, sizes.length)
        return DavidsonIteration(session, self._work, subspace, selection, sizes, tolerance, preconditioner)

    @functools.cached_property
    def _cycle(self) -> Operator:
        self._session.note_method(f"{DAVIDSON} with multigrid")
        return self._proposal.recipe.build(self._session).operator(self._session, self._dtype)

    def _shift_is_inside(self, iteration: DavidsonIteration) -> bool:
        """This only spares work, so the noise may be generous."""
        noise = iteration.resolution(0) * epsilon(self._session.dtype) / epsilon(self._dtype)
        return are_not_nearest(self._request, self._proposal.end, iteration.wanted_values(), noise)
