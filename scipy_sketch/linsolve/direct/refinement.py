"""Iterative refinement to a small componentwise backward error (Wilkinson, 1963; Skeel, 1980), on the ladder.

Each round corrects only the rows that still fail. So it reaches rows whose terms are any number of decades below the
largest, which no norm of the residual would see.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from ...aliases import Array
from ...monitoring import Status
from ...operators.products import bind
from ...rounding import epsilon
from ...session import Session
from ..ladder import Ending, Ladder
from ..meter import Meter
from ..plan import splits_vectors
from ..request import Request as KrylovRequest
from ..request import Routine
from . import plan
from .gate import Solutions
from .prepared import Prepared
from .request import Request

#: One round asks a Krylov method for no more than this, and is content with the second factor if it gets stuck.
_DEEPEST_ROUND = 1e-12
_SHALLOW_ROUND = 1e-3
#: Enough to get from the largest number to the smallest.
_MOST_ROUNDS = 60


class DirectSolve:
    """Solves for blocks of columns, in the type of the session."""

    def __init__(self, session: Session, request: Request, prepared: Prepared) -> None:
        self._session, self._request, self._prepared = session, request, prepared
        self._eps = epsilon(prepared.dtype)
        self._climb: tuple[Ladder, Meter] | None = None
        self._products = 0
        self._passes = True
        #: The largest backward error so far.
        self.error = 0.0
        #: Whether a solution misses even the normwise backward error by half of its digits.
        self.is_far_off = False

    def solve(self, b: Array, columns_after: int) -> Array:
        """Return the solutions. A singular matrix raises `SingularFactor` or `SingularPattern`."""
        is_ordered = self._request.ordering is not None
        if is_ordered or plan.begins_with_scipy(self._prepared.rows):
            judged = self._by_scipy(b)
            if judged.passes or is_ordered:
                return self._accept(judged)
        x = np.zeros_like(b)
        done = self._by_ladder(b, x, columns_after)
        if done < b.shape[1] and not self._session.stopped:
            x[:, done:] = self._accept(self._by_scipy(b[:, done:]))
        return x

    def finish(self) -> None:
        """Fill the recycled space, and make the last record."""
        steps, products = 0, self._products
        if self._climb is not None:
            ladder, meter = self._climb
            ladder.close()
            steps, products = meter.steps, products + meter.products
        status = Status.STOPPED if self._session.stopped else Status.CONVERGED if self._passes else Status.STAGNATED
        self._session.report(steps, products, self.error, status)

    def _accept(self, judged: Solutions) -> Array:
        self.error = max(self.error, judged.error)
        self._passes &= judged.passes and not judged.is_swamped
        if not judged.passes:
            bound = math.sqrt(self._eps) * self._session.traits.norm * abs(judged.x).max(axis=0)
            self.is_far_off |= not (abs(judged.residual).max(axis=0) <= bound).all()
        return judged.x

    def _by_scipy(self, b: Array) -> Solutions:
        """Keep SciPy's solution however poor it is, unless refinement improves it."""
        self._session.note_method(plan.SCIPYS)
        solve = functools.partial(self._prepared.solve_as_scipy, ordering=self._request.ordering)
        return self._refine(self._judge(solve(b), b), b, lambda judged: (solve(judged.residual), Ending.ARRIVED))

    def _by_ladder(self, b: Array, x: Array, columns_after: int) -> int:
        """Fill the columns of x for as long as some rung serves, and return their number."""
        ladder, meter = self._climb = self._climb or self._new_ladder()
        done = 0
        while done < b.shape[1] and ladder.rung is not None and not self._session.stopped:
            columns = slice(done, b.shape[1] if ladder.is_direct else done + 1)
            judged = self._attempt(ladder, meter, b[:, columns], b.shape[1] - columns.stop + columns_after)
            if judged is not None:
                x[:, columns] = self._accept(judged)
                done = columns.stop
        return done

    def _new_ladder(self) -> tuple[Ladder, Meter]:
        session, rows = self._session, self._prepared.rows
        request = KrylovRequest(rows, None, recycle=self._request.recycle, acceptable=_SHALLOW_ROUND)
        request = request._replace(routine=Routine.DIRECT)
        if not splits_vectors(session, request, has_ladder=True):
            session.join_blocks()
        A = bind(rows, session.space, session.dtype, "A")
        return Ladder(session, request, A, self._prepared.dtype, self._prepared.memo), Meter(session, A, request)

    def _attempt(self, ladder: Ladder, meter: Meter, b: Array, columns_after: int) -> Solutions | None:
        """Return solutions that pass, or None once the ladder has moved to factors or given up a rung."""
        is_direct = ladder.is_direct
        meter.begin(self._session.space.norm(b[:, 0]) or 1.0)
        rounds = itertools.count()

        def correct(judged: Solutions) -> tuple[Array, Ending]:
            if is_direct:
                return ladder.correct(judged.residual, math.nan, 0.0, meter)
            gain = max(self._eps / judged.error, _DEEPEST_ROUND)
            later = math.log10(gain * judged.error / self._eps) - columns_after * math.log10(self._eps)
            # A solution that has taken several rounds to reach its small entries may take as many again.
            later -= max(next(rounds) - 2, 0) * math.log10(gain)
            residual = judged.residual[:, 0]
            correction, ending = ladder.correct(residual, self._session.space.norm(residual), gain, meter, later)
            return correction[:, None], Ending.FAILED if ladder.is_direct else ending

        judged = self._refine(Solutions(np.zeros_like(b), b, float(b.any()), not b.any()), b, correct, is_direct)
        if self._session.stopped or (judged.passes and not judged.is_swamped):
            return judged
        if judged.passes and is_direct:
            ladder.retire()  # only SciPy's own pivots can tell whether it would call the matrix singular
        elif ladder.is_direct == is_direct:
            ladder.give_up(meter)
        return None

    def _refine(
        self, best: Solutions, b: Array, correct: Callable[[Solutions], tuple[Array, Ending]], is_direct: bool = True
    ) -> Solutions:
        """Return the best solutions from rounds of correction, which go on while they help or the rung changes."""
        for _ in range(_MOST_ROUNDS):
            if best.passes or self._session.stopped:
                break
            correction, ending = correct(best)
            if ending is Ending.FAILED:
                break
            judged = self._judge(best.x + correction, b, is_direct)
            has_shrunk = abs(judged.residual).max() < abs(best.residual).max() / 2
            if judged.passes or has_shrunk or judged.error < best.error / 2:
                best = judged
            elif ending is not Ending.MOVED:
                break
        return best

    def _judge(self, x: Array, b: Array, is_direct: bool = True) -> Solutions:
        self._products += b.shape[1]
        return self._prepared.gate.judge(x, b, is_direct)
