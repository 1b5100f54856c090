"""Which problems suit Davidson with multigrid, on which matrix, at what price, and when it has lost its bet."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ... import budget, costs
from ...errors import fits_in_memory
from ...operators.entries import affine
from ...operators.traits import Traits
from ...preconditioners import Multigrid
from ...preconditioners.plan import suits_multigrid
from ...rounding import epsilon, slight_weight
from ...session import Session
from ...validation import double
from ..request import Request
from .iteration import DavidsonIteration, Sizes

DAVIDSON = "Davidson"


class Offer(NamedTuple):
    """Multigrid for A - base M, which is definite if the base lies beyond the end that ``which`` names."""

    which: str
    base: float
    recipe: Multigrid


def sizes_for(k: int, most: int, block: int | None = None) -> Sizes:
    """Return the sizes for k pairs in at most so many vectors. The block is zero if those are too few."""
    spare = min(
        max(block or min(k, costs.DAVIDSON_BLOCK + k // costs.DAVIDSON_BLOCK), costs.LEAST_SPARE), (most - k) // 4
    )
    return Sizes(block or min(k, spare), k + spare, min(k + 4 * max(spare, block or 0), most))


class DavidsonPlan:
    """For a Hermitian request with sparse matrices in one process."""

    def __init__(self, session: Session, request: Request, traits: Traits) -> None:
        self._request, self._traits = request, traits
        self._dtype = double(session.dtype)
        self._digits = -math.log10(max(request.tol, epsilon(session.dtype)))

    @functools.cached_property
    def offers(self) -> list[Offer]:
        """The matrices to try multigrid on. The nearer its base is to the spectrum the better, unless it is inside."""
        request, traits = self._request, self._traits
        if not (sign := self._sign):
            return []
        bases = [0.0]
        if request.M is None:
            bases.append(sign * traits.bounds[sign < 0])
        if request.sigma is not None or request.which == "SM":
            bases.append(min(sign * float(np.real(request.sigma or 0)), 0))
        safe = max(bases[1:], default=0.0)
        offers = (self._offer(sign, sign * base) for base in dict.fromkeys([max(safe, 0), safe]))
        return [offer for offer in offers if offer is not None]

    def sizes(self, k: int) -> Sizes:
        return sizes_for(k, min(self._request.ncv or self._traits.rows, self._traits.rows // 2))

    def least_price(self, k: int) -> float:
        """Return a bound on the price that takes no look at the entries; inf if the basis will not fit."""
        block, _, length = self.sizes(k)
        vectors = (length + k) * (2 if self._request.M is None else 3)
        if block < 1 or not fits_in_memory(vectors * self._traits.rows * self._dtype.itemsize):
            return math.inf
        return costs.COARSENING_WORK.overhead + self._cycles(k, costs.CYCLES_PER_DIGIT) * self._rest(k)

    def price(self, offer: Offer, k: int) -> float:
        estimate = offer.recipe.forecast()
        time = estimate.setup + self._cycles(k, estimate.steps_per_digit) * (estimate.application + self._rest(k))
        return max(time, self.least_price(k))

    def is_overdrawn(self, offer: Offer, iteration: DavidsonIteration, allowance: float) -> bool:
        """Tell whether an iteration has stalled, or has clearly overrun the time that a rival would take."""
        assert iteration.preconditioner is not None
        k, block, history = iteration.selection.k, iteration.sizes.block, iteration.history
        cycle = offer.recipe.forecast().application + self._rest(k)
        spent, ahead = cycle * iteration.preconditioner.count, cycle * block * history.steps_to_go()
        return budget.is_due(allowance, spent, ahead) or history.has_stalled(costs.PLAIN_STEPS_PER_DIGIT * k / block)

    def _cycles(self, k: int, per_digit: float) -> float:
        return (k + 2) * self._digits * per_digit

    def _rest(self, k: int) -> float:
        """Return the time for one vector of a block, without the preconditioner."""
        M = self._request.M
        return (
            2 * self._traits.step_time(self.sizes(k).length) + self._traits.product_time + (0 if M is None else M.size)
        )

    @property
    def _sign(self) -> int:
        """1 if the lowest values may be the wanted ones, -1 if the highest may, and 0 if neither."""
        request = self._request
        if request.sigma is None and request.which != "SM":
            return {"SA": 1, "LA": -1}.get(request.which, 0)
        masses = 1.0 if request.M is None else request.M.diagonal().real
        diagonal = self._traits.centres.real - np.real(request.sigma or 0) * masses
        sign = int(diagonal.min() >= 0) - int(diagonal.max() <= 0)
        return sign if request.sigma is None or request.which in ("LM", "LA" if sign > 0 else "SA") else 0

    def _offer(self, sign: int, base: float) -> Offer | None:
        A, M, traits = self._request.A, self._request.M, self._traits
        masses = np.ones(1) if M is None else M.diagonal().real
        if not (masses.min() >= 0 and masses.any()):
            return None
        if not (traits.centres - base * masses).all():
            # Such as the row of a vertex without edges.
            base -= sign * slight_weight(self._dtype) * float(np.median(traits.radii)) / masses.mean()
        if base:
            A = A.astype(self._dtype, copy=False)
            traits = Traits(affine(A, 1, base) if M is None else A - base * M)
        if not (sign * traits.centres.real > 0).all() or not suits_multigrid(traits):
            return None
        return Offer("SA" if sign > 0 else "LA", base, Multigrid(traits, self._dtype))
