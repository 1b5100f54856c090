"""Spectrum slicing (Ericsson and Ruhe, 1980; Grimes, Lewis and Simon, 1994).

The inertia of A - x M counts the eigenvalues below x. The interval is halved until each slice holds few, and
shift-invert at the middle of a slice then finds just that many. If they all lie in the slice, none was missed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...aliases import Explicit
from ...monitoring import Status
from ...operators.inverses import Factorizer
from ...operators.traits import Traits
from ...rounding import epsilon
from ...session import Session
from ..attempt import Evidence, Failure
from ..driver import no_convergence
from ..iteration import Work
from ..request import Request
from ..search import Search
from .harvest import Harvest
from .plan import Plan

INDEFINITE_MASS = "M is not positive semidefinite, as subset_by_value needs."

#: A count that fails is tried again this many times further off.
_NUDGES = 0, 1e2, 1e4, 1e6, 1e8
#: Slices are cut just off the middle, where a symmetric spectrum has many copies and the diagonal is zero.
_MIDDLE = 0.5 + 1e-4 / math.pi
#: The search for an end of the spectrum goes out by this factor, so many times.
_STRIDE, _MOST_STRIDES = 16, 40


class Cut(NamedTuple):
    """A point, and the number of eigenvalues below it."""

    point: float
    below: int


class Slicing:
    """For explicit matrices in one process."""

    def __init__(self, session: Session, request: Request, work: Work, plan: Plan) -> None:
        self._session, self._request, self._work, self._plan = session, request, work, plan
        masses = np.ones(session.space.n) if request.M is None else request.M.diagonal()
        #: An unknown without mass has no finite eigenvalue.
        self._total = int(np.count_nonzero(masses))

    def ends(self) -> tuple[Cut, Cut] | None:
        """Return cuts just outside the interval, or inside it if nothing lies beyond them. None if counting fails."""
        if not _is_semidefinite(self._request.M):
            raise ValueError(INDEFINITE_MASS)
        low, high = self._request.interval
        first = self._outer_cut(low, -1)
        last = None if first is None else self._outer_cut(high, 1)
        if first is None or last is None:
            return None
        return (first, last) if first.below <= last.below else None

    def run(self, first: Cut, last: Cut, harvest: Harvest) -> Harvest | None:
        """Harvest the pairs between two cuts. Return None if nearly all of the spectrum is one cluster."""
        harvest.reserve(last.below - first.below)
        plan, slices = self._plan, [(first, last)]
        while slices and harvest.status is not Status.STOPPED:
            low, high = slices.pop()
            if not (count := high.below - low.below):
                continue
            is_wide = plan.may_halve(low.point, high.point)
            if is_wide and plan.is_ready(low.point, high.point, count) and self._search(low, high, harvest, True):
                continue
            # A trial that is slow or wrong has values far from its shift, which halving mends too.
            if is_wide and (middle := self._middle(low, high)):
                slices += [(middle, high), (low, middle)]
            elif count + 2 < self._session.space.n:
                self._search(low, high, harvest, is_trial=False)
            else:
                return None
        return harvest

    def _search(self, low: Cut, high: Cut, harvest: Harvest, is_trial: bool) -> bool:
        """Harvest a slice. A trial takes few cycles, and harvests nothing unless all is well."""
        plan, work = self._plan, self._work
        request = plan.request_for_slice(high.below - low.below, _between(low, high), is_trial)
        slack = plan.margin(max(abs(low.point), abs(high.point))) / 2
        with work.allowing(plan.cycles(is_trial)):
            found = Search(self._session, request, self._session.traits, Evidence(work, plan.factorizer)).run()
        status = found.status
        if status is not Status.STOPPED:
            is_cut_short = found.failure is Failure.EXHAUSTED and plan.cycles(is_trial) == request.maxiter
            if not found.converged.all() and (is_cut_short or not is_trial):
                raise no_convergence(request, work, found)
            # The count settles whether these are the wanted pairs, whatever the search has made of it.
            are_inside = (low.point - slack <= found.values.real) & (found.values.real <= high.point + slack)
            status = Status.CONVERGED if (found.converged & are_inside).all() else Status.STAGNATED
            if is_trial and (status is not Status.CONVERGED or not found.verdict.usable.all()):
                return False
        assert found.vectors is not None
        harvest.add(found.vectors, status)
        return True

    def _middle(self, low: Cut, high: Cut) -> Cut | None:
        cut = self._cut(_between(low, high), 1, (high.point - low.point) / 4)
        return cut if cut is not None and low.below <= cut.below <= high.below else None

    def _outer_cut(self, end: float, side: int) -> Cut | None:
        plan = self._plan
        outermost = 0 if side < 0 else self._total
        bound = self._session.traits.bounds[side > 0] if self._request.M is None else side * math.inf
        # Far ends would put the shifts far from all values, and most spectra begin near zero.
        probes = [side * plan.typical_value * float(_STRIDE) ** stride for stride in range(1, _MOST_STRIDES)]
        for point in [0.0, *probes] if (side * self._session.traits.centres.real <= 0).all() else probes:
            if side * point >= min(side * end, side * bound):
                break
            cut = self._cut(point + side * plan.outer_margin(point), side)
            if cut is None or cut.below == outermost:
                return cut
        if side * end >= side * bound:
            return Cut(bound + side * plan.margin(bound), outermost) if math.isfinite(bound) else None
        return self._cut(end + side * plan.outer_margin(end), side)

    def _cut(self, point: float, side: int, reach: float = math.inf) -> Cut | None:
        """Count at a point, or failing that at one further to a side, within some reach."""
        for distance in (nudge * self._plan.margin(point) for nudge in _NUDGES):
            if distance > reach:
                break
            with self._session.blas_threads():
                below = self._plan.factorizer.count_below(point + side * distance)
            if below is not None:
                return Cut(point + side * distance, below)
        return None


def _is_semidefinite(M: Explicit) -> bool:
    """Otherwise eigenvalues of two kinds would cancel in a count."""
    if M is None or (traits := Traits(M)).bounds[0] >= 0:
        return True
    sizes = traits.centres.real
    pencil = Factorizer(M, sp.diags_array(np.where(sizes > 0, sizes, sizes.max())), M.dtype)
    return not pencil.count_below(-math.sqrt(epsilon(M.dtype)))


def _between(low: Cut, high: Cut) -> float:
    return (1 - _MIDDLE) * low.point + _MIDDLE * high.point
