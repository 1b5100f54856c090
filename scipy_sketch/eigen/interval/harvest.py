"""The pairs of an interval as they come in: each batch goes through the gate, and those inside are kept."""

import math

import numpy as np

from ...aliases import Reals, Rows, Vector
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
        self._A = bind(request.A, session.space, session.dtype, "A").counted_by(work)
        self._sizes = magnitudes(request.A) if session.traits.is_local else None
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

    def add(self, rows: Rows, status: Status = Status.CONVERGED) -> None:
        """Take in eigenvectors, which it may change. Those outside the interval are judged too, as they may not be."""
        space, count = self._session.space, len(self.values)
        low, high = self._request.interval
        self.status = self.status if status is Status.CONVERGED else status
        if not len(rows):
            return
        if len(self.vectors):
            # An overlap with another slice is a residual over a gap, so taking it out changes that by its own size.
            space.transform(-space.inner(self.vectors, times(self._M, rows)).T, self.vectors, rows, add=True)
            normalize(space, self._M, rows)
        values, errors = np.array([self._rayleigh_quotient(row) for row in rows]).T
        old, new = self.verdict, self._gate.judge(values, rows.__getitem__)
        residuals, excess, usable = (np.append(*each) for each in zip(old[:3], new[:3], strict=True))
        self.verdict = Verdict(residuals, excess, usable, max(old.flaw, new.flaw))
        # A value that may lie on an end is taken to.
        inside = np.flatnonzero((low < values - errors) & (values - errors <= high))
        inside = inside[np.argsort(values[inside], kind="stable")]
        if self._request.return_eigenvectors:
            np.take(rows, inside, axis=0, out=self._rows[count : count + len(inside)], mode="clip")
        self.values = np.append(self.values, np.minimum(values[inside], high))

    @property
    def is_sound(self) -> bool:
        """Whether no other method needs to be tried."""
        return self.status is Status.STOPPED or (self.status is Status.CONVERGED and self.verdict.passed)

    def _rayleigh_quotient(self, vector: Vector) -> tuple[float, float]:
        """Return a value that has lost no digits to a shift or to larger ones, and what it may err by."""
        space, eps = self._session.space, epsilon(self._session.dtype)
        images = np.vstack([self._A(vector), times(self._M, vector[None])])
        energy, mass = space.inner(vector[None], images)[0].real.tolist()
        value = energy / mass if mass else math.nan
        length = space.norm(vector)
        terms = self._gate.norm * length**2 if self._sizes is None else abs(vector) @ (self._sizes @ abs(vector))
        # The error of the vector counts by its square.
        residual = space.norm(images[0] - value * images[1]) * length
        return value, eps * (2 * terms + FEW_ROUNDINGS * abs(value)) + math.sqrt(eps) * residual
