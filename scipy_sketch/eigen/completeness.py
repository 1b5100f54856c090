"""The check that no better value was missed, and the search for those that were.

Let the wanted pairs have converged. A missed eigenvalue lies beyond the boundary, the points as good as the k-th value,
and is either another value or a copy of one that was found. Each step below errs with a chance of `RISK` at most, or
for a value at a distance d from a wanted one whose error is e, with a chance of e / d if that is more.

1. Other values. A random start holds some of every eigenspace, and the iteration has multiplied that by its
   `Amplification`, a polynomial. Where this is large, there is no eigenvalue but those that have converged. Beyond
   the boundary it has no other roots, so it is least on the boundary, beside the nearest roots.
2. Copies. One start holds one direction of each eigenspace, so step 1 is blind to them. At the ends of a Hermitian
   spectrum, `has_none_beyond` rules them out by Lanczos steps from a second start, and other values too.
3. Otherwise the pairs are locked, and the iteration goes on from a second start. Copies are now other values, at
   known points, so step 1 applies. If it finds better pairs, those may have copies in turn, and all is repeated.

A repetition needs a wanted value that was missing, so there are at most k of them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Small
from ..krylov.certificate import RISK
from ..monitoring import Status
from ..rounding import epsilon
from .iteration import Iteration
from .selection import SIDES, Selection

#: The roots that the boundary is tested beside, on top of the wanted ones.
_TESTED_ROOTS = 48
#: Values within this many residuals of a returned one cannot be told from it, and the risk falls from there.
_RESOLUTION = 10
#: A search has failed if it gains no digit in twice the steps of the first iteration, or in this many bases.
_PATIENCE = 30
#: How far the limit of a Lanczos test lies from the last value that may have a copy, towards the boundary.
_LEEWAY = 0.05


class Boundary(NamedTuple):
    """Where an eigenvalue would displace one of those that a selection has taken. "BE" has two."""

    selection: Selection
    #: The merits of the values taken, the best first.
    merits: Reals
    #: The merit of the boundary, and by how much a value must exceed it to be better and no tie.
    level: float
    margin: float
    #: The values that do, of which a copy would matter.
    better: Small


class Doubt(NamedTuple):
    """What the present start has to rule out."""

    other_values: bool
    #: The boundaries before it, whose better values may have copies. The first start has none.
    earlier: list[Boundary]


def certify(iteration: Iteration) -> Status:
    """Go on from converged pairs until they are shown to be the wanted ones. STAGNATED says that this has failed."""
    patience = max(2 * iteration.history.steps, _PATIENCE * iteration.length)
    iteration.work.allow_as_much_again()
    iteration.begin_history()
    doubt = Doubt(other_values=True, earlier=[])
    for _ in range(len(iteration.ritz.wanted) + 3):
        # Step 1.
        while (status := iteration.cycle(functools.partial(_digits_in_doubt, iteration, doubt))) is Status.RUNNING:
            if iteration.history.has_stalled(patience):
                return Status.STAGNATED
        if status is not Status.CONVERGED or iteration.ritz.steps == iteration.dimension:
            return status
        boundaries = _boundaries(iteration)
        if iteration.amplification is not None:
            found_nothing = bool(doubt.earlier) and not _has_improved(iteration, doubt, boundaries)
            if found_nothing or not any(len(each.better) for each in boundaries):
                return Status.CONVERGED
        doubt = Doubt(doubt.other_values and iteration.amplification is None, boundaries)
        # Step 2.
        if _lanczos_rules_out(iteration, doubt, most_steps=int(3 * patience)):
            return Status.CONVERGED
        # Step 3.
        iteration.search_anew()
    return Status.STAGNATED


def _boundaries(iteration: Iteration) -> list[Boundary]:
    values = iteration.ritz.values
    boundaries = []
    for selection in iteration.selection.ends():
        merits = selection.merit(values)
        taken = np.argsort(-merits)[: selection.k]
        level = min(merits[taken[-1]], selection.level)
        margin = 2 * iteration.targets(taken[-1:]).item() + iteration.resolution(values[taken[-1]])
        boundaries.append(Boundary(selection, merits[taken], level, margin, values[merits > level + margin]))
    return boundaries


def _has_improved(iteration: Iteration, doubt: Doubt, boundaries: list[Boundary]) -> bool:
    """Tell whether the present start has found a value that is better than one before it, beyond their errors."""
    noise = epsilon(iteration.session.dtype) ** (2 / 3)
    for now, then in zip(boundaries, doubt.earlier, strict=False):
        count = min(len(now.merits), len(then.merits))  # a short basis has fewer values than a filter may want
        new, old = now.merits[:count], then.merits[:count]
        if (new - old > now.margin / 2 + noise * abs(old)).any():
            return True
    return False


def _digits_in_doubt(iteration: Iteration, doubt: Doubt) -> float:
    """Return the digits that step 1 still needs. A start that was not random can show nothing, and needs none."""
    ritz, amplification = iteration.ritz, iteration.amplification
    if amplification is None or ritz.steps == iteration.dimension:
        return 0
    boundaries = _boundaries(iteration)
    roots = amplification.roots(ritz.values)
    # After an improvement, the copies are left to the next start.
    earlier = [] if _has_improved(iteration, doubt, boundaries) else doubt.earlier
    tests = [(each.better, np.full(len(each.better), 1 / RISK)) for each in earlier]
    tests += [_weakest_points(iteration, each, roots) for each in boundaries if doubt.other_values]
    if not tests:
        return 0
    points, odds = map(np.concatenate, zip(*tests, strict=True))
    needed = np.log10(odds * iteration.unevenness * math.sqrt(iteration.dimension))
    return float(np.fmax.reduce(needed - amplification.digits(points, roots), initial=0))


def _weakest_points(iteration: Iteration, boundary: Boundary, roots: Small) -> tuple[Small, Reals]:
    """Return the points of a boundary beside the best roots, and the odds that are asked for at each."""
    ritz, selection = iteration.ritz, boundary.selection
    near = roots[np.argsort(-selection.merit(roots))[: len(ritz.wanted) + _TESTED_ROOTS]]
    if selection.which[1] == "M":
        near = np.append(near, -near[:1])  # the far side of the circle
    points = selection.nearest_with(boundary.level + boundary.margin, near)
    errors = _RESOLUTION * iteration.targets(ritz.wanted) + iteration.resolution(0)
    # Near a root the polynomial grows as the distance does, and so do the odds. One point then speaks for all.
    odds = (abs(points[:, None] - ritz.values[ritz.wanted]) / errors).min(axis=1, initial=1 / RISK)
    return points, odds


def _lanczos_rules_out(iteration: Iteration, doubt: Doubt, most_steps: int) -> bool:
    """Run step 2 at each end that is in doubt. It is cheaper than a search, and leaves the basis as it is."""
    work = iteration.work
    if not iteration.ritz.hermitian or iteration.selection.which == "SM":
        return False
    most_steps = int(min(most_steps, (work.most_cycles - work.cycles) * iteration.length))
    for selection, _, level, margin, better in doubt.earlier:
        for side in SIDES[selection.which]:
            # Below, values count towards that side. With an offset, a merit is another distance on each.
            edge = side * selection.nearest_with(level, np.array([side * level])).item() if selection.offset else level
            last_better = np.min(side * better, initial=math.inf, where=side * better > edge)
            if doubt.other_values:
                limit = edge + margin
            elif last_better < math.inf:
                limit = last_better - max(_LEEWAY * (last_better - edge), margin / 2)
            else:
                continue
            if not iteration.has_none_beyond(side * limit, side, most_steps):
                return False
    return True
