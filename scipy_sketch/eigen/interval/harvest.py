"""The pairs of an interval as they come in: each batch goes through the gate, and those inside are kept."""

import numpy as np

from ...aliases import Mask, Reals, Rows
from ...monitoring import Status
from ...operators.entries import magnitudes
from ...operators.products import bind, times
from ...rounding import FEW_ROUNDINGS, epsilon
from ...session import Session
from ..gate import Gate, Verdict
from ..iteration import Work
from ..pairs import normalize
from ..request import Request


class Harvest:
    """Batches come in ascending order. Vectors are only kept if the caller wants them."""

    def __init__(self, session: Session, request: Request, work: Work) -> None:
        self._session, self._request = session, request
        self._gate = Gate(session, request._replace(return_eigenvectors=True), work)
        self._M = None if request.M is None else bind(request.M, session.space, session.dtype, "M")
        self.values: Reals = np.empty(0)
        self._rows: Rows = np.empty((0, session.space.n), session.dtype)
        #: The evidence on all that was judged, and any status but CONVERGED if the set is in doubt.
        self.verdict = Verdict(np.zeros(1), np.zeros(1), np.ones(1, bool), 0.0)
        self.status = Status.CONVERGED

    @property
    def vectors(self) -> Rows:
        return self._rows[: len(self.values)]

    def reserve(self, count: int) -> None:
        """Make room for all vectors, before the first batch."""
        if self._request.return_eigenvectors:
            self._rows = np.empty((count, self._session.space.n), self._session.dtype)

    def add(self, values: Reals, rows: Rows, status: Status = Status.CONVERGED) -> None:
        """Take in pairs, which it may change. Those outside the interval are judged too, as they might not be."""
        space, count = self._session.space, len(self.values)
        self.status = self.status if status is Status.CONVERGED else status
        if not len(values):
            return
        if len(self.vectors):
            # An overlap with another slice is a residual over a gap, so taking it out changes that by its own size.
            space.transform(-space.inner(self.vectors, times(self._M, rows)).T, self.vectors, rows, add=True)
            normalize(space, self._M, rows)
        old, new = self.verdict, self._gate.judge(values, rows.__getitem__)
        residuals, excess, usable = (np.append(*each) for each in zip(old[:3], new[:3], strict=True))
        self.verdict = Verdict(residuals, excess, usable, max(old.flaw, new.flaw))
        order = np.argsort(values, kind="stable")
        order = order[self._are_inside(values, rows)[order]]
        if self._request.return_eigenvectors:
            np.take(rows, order, axis=0, out=self._rows[count : count + len(order)], mode="clip")
        self.values = np.append(self.values, np.minimum(values[order], self._request.interval[1]))

    def _are_inside(self, values: Reals, rows: Rows) -> Mask:
        """A value lies on an end if the rounding errors of its Rayleigh quotient reach that."""
        request, traits = self._request, self._session.traits
        sizes = np.full(len(values), abs(values).max())
        if traits.is_local:
            sizes += np.vecdot(abs(rows), (magnitudes(request.A) @ abs(rows).T).T)
        else:
            sizes += self._gate.norm * self._session.space.row_norms(rows) ** 2
        lowered = values - FEW_ROUNDINGS * epsilon(self._session.dtype) * sizes
        return (request.interval[0] < lowered) & (lowered <= request.interval[1])
