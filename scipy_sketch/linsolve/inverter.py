"""Inverses for the other families: factors, or where those are dear and multigrid suits, the ladder of `sspsolve`."""

import functools

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Array, DType, Explicit, Sparse
from ..operators.entries import affine, canonical
from ..operators.inverses import Factorizer, Factors, Forecast
from ..operators.inverses.factors import Substitution
from ..operators.traits import Traits
from ..options import Options
from ..session import Session
from ..validation import double
from . import plan
from .direct.prepared import Prepared, SingularFactor
from .direct.refinement import DirectSolve
from .direct.request import Request
from .recycling import RecycledSpace


class InverseMaker:
    """Inverts A - shift * M for real shifts, each of which serves about so many ``solves``."""

    def __init__(self, session: Session, A: Explicit, M: Explicit, dtype: DType, solves: float) -> None:
        self._A, self._M, self._dtype, self._solves = A, M, dtype, solves
        self._workers = session.options.workers
        self.factorizer = Factorizer(A, M, dtype)

    def forecast(self, shift: float) -> Forecast:
        return self.ladder_forecast(shift) or self.factorizer.forecast(shift)

    def ladder_forecast(self, shift: float) -> Forecast | None:
        """Return the cost of the ladder, if that is the way at this shift."""
        if isinstance(self._M, np.ndarray) or shift * self._traits.centres.real.sum() > 0:
            return None
        return plan.ladder_in_place_of(self.factorizer.forecast(shift), self._traits, self._dtype, self._solves)

    def invert(self, shift: float) -> Factors:
        """Return a solver. For a singular matrix, this or the solver raises LinAlgError."""
        if self.ladder_forecast(shift) is None:
            return self.factorizer.factorize(shift)
        A = self._A.astype(self._dtype, copy=False)
        shifted = affine(A, 1, shift) if self._M is None else A - shift * self._M
        return Factors(plan.LADDER, self._dtype, _ladder_solver(canonical(shifted), self._dtype, self._workers), None)

    @functools.cached_property
    def _traits(self) -> Traits:
        return Traits(self._A, dtype=self._dtype)


def _ladder_solver(matrix: Sparse, dtype: DType, workers: int | None) -> Substitution:
    """Each solve passes the gate of `sspsolve`. They share a set-up, and turn to factors if that fails them."""
    prepared = Prepared(sp.csr_array(matrix, dtype=dtype), dtype, keeps_setups=False)
    space = RecycledSpace()

    def solve(right: Array, adjoint: bool) -> Array:
        assert not adjoint
        columns = np.ascontiguousarray(right.reshape(len(right), -1), double(dtype))
        with Session(Options(workers=workers)) as session:
            session.start(prepared.rows, columns.dtype)
            refinement = DirectSolve(session, Request(prepared.given, columns, dtype, None, space), prepared)
            try:
                solution = refinement.solve(columns, 0)
            except SingularFactor:
                raise la.LinAlgError("The matrix is exactly singular.") from None
            refinement.finish()
        return solution.reshape(right.shape).astype(dtype, copy=False)

    return solve
