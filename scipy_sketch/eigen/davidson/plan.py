"""Which matrix Davidson gets multigrid for, its sizes and its price, and when it has lost its bet."""

import functools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ... import budget, costs
from ...errors import fits_in_memory
from ...operators.entries import affine
from ...operators.traits import Traits
from ...preconditioners import Multigrid
from ...preconditioners.plan import suits_multigrid
from ...rounding import FEW_ROUNDINGS, epsilon
from ...session import Session
from ...validation import double
from ..ends import likely_end, typical_value
from ..request import Request
from .iteration import DavidsonIteration, Sizes

DAVIDSON = "Davidson"

#: Cycles run in single precision. With this share added to the diagonal, they do not magnify their own errors along
#: null vectors.
_WEIGHT = FEW_ROUNDINGS * epsilon(np.float32)


class Proposal(NamedTuple):
    """Multigrid for A - base M, which is definite if the base lies beyond the end of the spectrum."""

    end: str
    base: float
    recipe: Multigrid


def sizes_for(k: int, block: int, most: int) -> Sizes:
    """Return sizes that leave room for three blocks beside the kept vectors, as far as there may be so many."""
    spare = max(block, costs.LEAST_SPARE)
    length = min(k + 4 * spare, most)
    return Sizes(block, k + max(min(spare, length - k - 2 * block), 0), length)


class DavidsonPlan:
    """For a Hermitian request with sparse matrices in one process."""

    def __init__(self, session: Session, request: Request, traits: Traits) -> None:
        self._request, self.traits = request, traits
        self._dtype = double(session.dtype)
        self._digits = -math.log10(max(request.tol, epsilon(session.dtype)))

    @functools.cached_property
    def end(self) -> str | None:
        return likely_end(self._request, self.traits)

    @functools.cached_property
    def proposals(self) -> list[Proposal]:
        """Those for up to two bases. The nearer to the spectrum the better, so zero comes before a safer one."""
        request, traits = self._request, self.traits
        if self.end is None:
            return []
        # With this sign, the wanted end is the lower one.
        sign = 1 if self.end == "SA" else -1
        lower_bounds = [min(sign * bound for bound in traits.bounds)] if request.M is None else []
        lower_bounds += [] if request.sigma is None else [min(sign * request.shift, 0)]
        bound = max(lower_bounds, default=0.0)
        slight = _WEIGHT * self._typical_value
        bases = [bound] if bound > slight else [0.0, bound] if bound < -slight else [0.0]
        proposals = (self._proposal(self.end, sign * base) for base in bases)
        return [proposal for proposal in proposals if proposal is not None]

    def choose(self, k: int, rival: float, tried: Collection[float] = ()) -> tuple[Proposal, float] | None:
        """Return an untried proposal whose price is below a rival's, and the time that it may take."""
        for proposal in self.proposals if self.least_price(k) < rival else []:
            if proposal.base not in tried and (price := self.price(proposal, k)) < rival:
                # Near a tie, the errors of the two forecasts would decide whether all its work is thrown away.
                return proposal, max(rival, budget.HORIZON * price)
        return None

    def sizes(self, k: int) -> Sizes:
        most = min(self._request.ncv or self.traits.rows, self.traits.rows // 2)
        return sizes_for(k, min(k, costs.DAVIDSON_BLOCK + k // costs.DAVIDSON_BLOCK, (most - k) // 4), most)

    def least_price(self, k: int) -> float:
        """Return a bound on the price that takes no look at the entries; inf if the basis will not fit."""
        block, _, length = self.sizes(k)
        vectors = (length + k) * (2 if self._request.M is None else 3)
        if block < 1 or not fits_in_memory(vectors * self.traits.rows * self._dtype.itemsize):
            return math.inf
        return costs.COARSENING_WORK.overhead + (k + 1) * self._digits * (costs.CYCLE_WORK.overhead + self._rest(k))

    def price(self, proposal: Proposal, k: int) -> float:
        estimate = proposal.recipe.forecast()
        # The spare vectors take out the slow modes that make a cycle weak for a linear solve.
        cycles = (k + 1) * self._digits * math.sqrt(estimate.steps_per_digit)
        return max(estimate.setup + cycles * (estimate.application + self._rest(k)), self.least_price(k))

    def is_overdrawn(self, proposal: Proposal, iteration: DavidsonIteration, allowance: float) -> bool:
        """Tell whether an iteration has stalled, or has clearly overrun the time that a rival would take."""
        assert iteration.preconditioner is not None
        k, block, history = iteration.selection.k, iteration.sizes.block, iteration.history
        cycle = proposal.recipe.forecast().application + self._rest(k)
        spent, ahead = cycle * iteration.preconditioner.count, cycle * block * history.steps_to_go()
        return budget.is_due(allowance, spent, ahead) or history.has_stalled(costs.PLAIN_STEPS_PER_DIGIT * k / block)

    def _rest(self, k: int) -> float:
        """Return the time for one vector of a block, without the preconditioner."""
        M = self._request.M
        return self.traits.step_time(self.sizes(k).length) + self.traits.product_time + (0 if M is None else M.size)

    @functools.cached_property
    def _typical_value(self) -> float:
        return typical_value(self.traits, self._request.M)

    def _proposal(self, end: str, base: float) -> Proposal | None:
        A, M, traits = self._request.A, self._request.M, self.traits
        sign = 1 if end == "SA" else -1
        if not (traits.centres - base * (1 if M is None else M.diagonal())).all():
            base -= sign * _WEIGHT * self._typical_value  # for the row of a vertex without edges
        if base:
            A = A.astype(self._dtype, copy=False)
            traits = Traits(affine(A, 1, base) if M is None else A - base * M)
        if not (sign * traits.centres.real > 0).all() or not suits_multigrid(traits):
            return None
        return Proposal(end, base, Multigrid(traits, self._dtype, _WEIGHT))
