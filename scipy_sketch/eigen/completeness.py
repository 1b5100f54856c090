"""The check that no better eigenvalue was missed, and the search for those that were.

The iteration itself rules out other values, if it began at random. But one start vector holds one direction of
each eigenspace, so only another start can rule out further copies of the values that were found.
"""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Small
from ..krylov.arnoldi import to_weights
from ..krylov.certificate import RISK, UNEVENNESS, Deflation, Growth, Verdict, probe
from ..monitoring import Status
from ..validation import epsilon
from .iteration import Iteration
from .ritz import Ritz
from .selection import Selection
from .stage import Geometry
from .watch import ConvergenceWatch

#: The polynomial is smallest near its roots, so the frontier is tested beside this many of the best.
_TESTED_ROOTS = 48
#: Values within this many residuals of a returned one cannot be told from it, and the risk falls from there.
_RESOLUTION = 10
#: A search has failed if it gains no digit in twice the steps of the first iteration, or in this many bases.
_PATIENCE = 30
#: A probe that takes this many times as long is lost in rounding errors, and a search takes over.
_PROBE_PATIENCE = 3
#: How far the limit of a probe lies from the last value that may have a copy, towards the k-th.
_LEEWAY = 0.05
#: A probe deflates this many Ritz vectors, and k / 2, beside the wanted ones. More hardly shorten it.
_RUNNERS_UP = 8


class Frontier(NamedTuple):
    """Where an eigenvalue would displace one of those found."""

    selection: Selection
    #: The merit of the last wanted value, and by how much another must exceed it to be better and no tie.
    last: float
    margin: float
    #: The wanted values that are better than the last, of which a copy would matter.
    better: Small


def complete(iteration: Iteration, ritz: Ritz) -> tuple[Status, Ritz]:
    """Go on from converged pairs until they are shown to be the wanted ones, with as many restarts again as allowed."""
    tally, stage = iteration.tally, iteration.stage
    patience = max(2 * iteration.watch.steps, _PATIENCE * stage.ncv)
    tally.limit += tally.cycles
    iteration.watch = ConvergenceWatch(tally.steps)
    doubts = _Doubts(iteration)
    # Each search but the last finds at least one of the wanted values.
    for _ in range(len(ritz.wanted) + 3):
        status, ritz = iteration.converge(lambda _: iteration.watch.stalled(patience), doubts.lacking)
        if status is not Status.CONVERGED or doubts.are_settled(ritz):
            return status, ritz
        if probed := _can_probe(iteration, ritz):
            if stage.shrinks:
                ritz = iteration.shrink(ritz, len(ritz.wanted) * 3 // 2 + _RUNNERS_UP)
            if _probes_find_nothing(iteration, ritz, doubts.others_excluded):
                return status, ritz
        doubts.suspect_copies(ritz)
        iteration.search_anew(ritz)
        if not probed and doubts.clear_at_once(ritz):
            return status, iteration.locked_pairs()
    return Status.STAGNATED, iteration.converge(lambda _: True)[1]


class _Doubts:
    """What the present random start has to rule out: other values, and copies of those found before it."""

    def __init__(self, iteration: Iteration) -> None:
        self._iteration = iteration
        self.others_excluded = False
        self._suspects: Small = np.empty(0)
        self._before: list[Reals] | None = None
        uneven = UNEVENNESS if iteration.stage.geometry is Geometry.WEIGHTED else 1
        self._typical = math.log10(uneven * math.sqrt(iteration.session.space.dimension))

    def suspect_copies(self, ritz: Ritz) -> None:
        """Make the next start look for copies of the present values."""
        self._suspects = np.concatenate([frontier.better for frontier in _frontiers(self._iteration, ritz)])
        self._before = self._merits(ritz)

    def clear_at_once(self, ritz: Ritz) -> bool:
        """Try to rule out the copies within one basis, which takes no Schur form."""
        iteration, enough = self._iteration, self._typical - math.log10(RISK)
        if not self.others_excluded:
            return False
        growth = Growth(self._suspects, iteration.arnoldi.steps, iteration.stage.capacity)
        values = iteration.steps_until(lambda column: bool(column[-1]) and growth.digits_after(column) > enough)
        # Once a copy has converged, the growth goes on beside it.
        ends = _frontiers(iteration, ritz)
        return values is not None and all(end.selection.merit(values).max() <= end.last + end.margin for end in ends)

    def lacking(self, ritz: Ritz) -> float:
        """Return the digits of amplification that are missing at the least certain point."""
        amplification = self._iteration.amplification
        if amplification is None or ritz.steps == self._iteration.session.space.dimension:
            return 0
        if self._before is None and ritz.hermitian and self._iteration.pencil.selection.which in ("LA", "SA"):
            return 0  # a better value at this end would have been magnified more than those that have converged
        roots = amplification.roots(ritz.values)
        points = self._suspects[:0] if self._has_improved(ritz) else self._suspects
        odds = np.full(len(points), 1 / RISK)
        for frontier in [] if self.others_excluded else _frontiers(self._iteration, ritz):
            selection = frontier.selection
            near = roots[np.argsort(-selection.merit(roots))[: len(ritz.wanted) + _TESTED_ROOTS]]
            near = np.append(near, -near[:1]) if selection.which[1] == "M" else near
            border = selection.nearest_with(frontier.last + frontier.margin, near)
            blur = _RESOLUTION * self._iteration.targets(ritz, ritz.wanted)
            distances = (abs(border[:, None] - ritz.values[ritz.wanted]) / blur).min(axis=1, initial=1 / RISK)
            points, odds = np.append(points, border[distances > 1]), np.append(odds, distances[distances > 1])
        digits = amplification.digits(points, roots, ritz.subdiagonal)
        return float(np.fmax.reduce(self._typical + np.log10(odds) - digits, initial=0))

    def are_settled(self, ritz: Ritz) -> bool:
        """Tell whether nothing is left to rule out, now that the present start lacks no digit."""
        if ritz.steps == self._iteration.session.space.dimension:
            return True
        if self._iteration.amplification is None:
            return False
        self.others_excluded = True
        if self._before is not None and not self._has_improved(ritz):
            return True
        return not any(len(frontier.better) for frontier in _frontiers(self._iteration, ritz))

    def _merits(self, ritz: Ritz) -> list[Reals]:
        return [np.sort(end.merit(ritz.values))[::-1][: end.k] for end in self._iteration.pencil.selection.ends()]

    def _has_improved(self, ritz: Ritz) -> bool:
        if self._before is None:
            return False
        # Each value is as uncertain as the last one at least, and in proportion to its own size.
        ends = zip(self._merits(ritz), self._before, _frontiers(self._iteration, ritz), strict=True)
        noise = epsilon(self._iteration.session.dtype) ** (2 / 3)
        return any((now - then > frontier.margin / 2 + noise * abs(then)).any() for now, then, frontier in ends)


def _frontiers(iteration: Iteration, ritz: Ritz) -> list[Frontier]:
    eps, frontiers = epsilon(iteration.session.dtype), []
    for selection in iteration.pencil.selection.ends():
        merits = selection.merit(ritz.values)
        last = np.argsort(-merits)[selection.k - 1 : selection.k]
        noise = eps ** (2 / 3) * abs(ritz.values[last].item()) + 100 * eps * ritz.active_norm
        margin, bar = 2 * iteration.targets(ritz, last).item() + noise, min(merits[last].item(), selection.level)
        frontiers.append(Frontier(selection, bar, margin, ritz.values[merits > bar + margin]))
    return frontiers


def _can_probe(iteration: Iteration, ritz: Ritz) -> bool:
    """Tell whether the wanted values are the outer ones of a Hermitian operator."""
    return iteration.stage.probes and ritz.hermitian and iteration.pencil.selection.which != "SM"


def _probes_find_nothing(iteration: Iteration, ritz: Ritz, only_copies: bool) -> bool:
    """Run a Lanczos probe at each end that is in doubt. It is cheaper than a search, and leaves the basis as it is."""
    operator, generator = iteration.pencil.operator, iteration.session.generator()
    tally, ncv = iteration.tally, iteration.stage.ncv
    most_steps = min((tally.limit - tally.cycles) * ncv, _PROBE_PATIENCE * max(tally.steps, _PATIENCE * ncv))
    for selection, last, margin, better in _frontiers(iteration, ritz):
        for side in {"LA": [1], "SA": [-1], "LM": [1, -1]}[selection.which]:
            # With an offset, a merit stands for another distance on each side.
            edge = side * selection.nearest_with(last, np.array([side * last])).item() if selection.offset else last
            limit, own = edge + margin, side * better[side * better > edge]
            if only_copies and not len(own):
                continue
            if only_copies:
                limit = own.min() - max(_LEEWAY * (own.min() - edge), margin / 2)
            found = _whole_basis(iteration, ritz, side * limit)
            with iteration.stepping():
                if probe(operator, found, side * limit, side, generator, most_steps) is not Verdict.COMPLETE:
                    return False
    return True


def _whole_basis(iteration: Iteration, ritz: Ritz, limit: float) -> Deflation:
    """Deflate the unconverged Ritz vectors too, which moves the rest of the spectrum far from the limit.

    What remains is the Schur complement of those vectors in A - limit, so it has an eigenvalue beyond the limit
    exactly if A has another.
    """
    steps, rows = ritz.steps, iteration.arnoldi.rows
    orthonormal = to_weights(np.eye(len(rows)), ritz.factor)
    old, following = orthonormal[:, :steps], orthonormal[:, steps:]
    others = ritz.ranking[len(ritz.wanted) :]
    vectors = ritz.vectors[:, others]
    resolvent = vectors * (ritz.scale / (limit - ritz.values[others])) @ vectors.conj().T
    feedback = following @ ritz.projection[steps:] @ resolvent @ old.conj().T
    return Deflation(rows, old @ old.conj().T, feedback, iteration.pencil.weight)
