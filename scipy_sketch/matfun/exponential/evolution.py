"""exp(t A) B at many times: the integration in substeps that all methods share, and the checks of its result."""

import cmath
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ...aliases import Array, Indices, Reals
from ...operators.scaling import Scaling
from ...parallel.space import Space
from ...validation import double
from ..gate import Gate
from ..progress import Progress
from ..request import ExpmRequest
from .integrator import Integrator, Interval, Snapshot, column_norms, worst_ratio

# The share of rtol that truncation gets at first.
_SAFETY = 0.2
# A solution that has passed this binary exponent, and is still going, will not come back.
_FAR_OUT_OF_RANGE = 3000
# Norms and factors within this binary exponent are left in the state.
_MODERATE = 30
# A second integration pauses at this share of the first time. It is irrational, so that no step is the same.
_PAUSE = 1 / math.e
# An estimate is only good to an order of magnitude, so one that rounding alone has raised warns from this multiple.
ALARM = 10


class Attempt(NamedTuple):
    """A method, and how to use it."""

    method: Integrator
    #: What has been applied to the method's matrix.
    scaling: Scaling = Scaling()
    #: Whether to put a high error estimate to the test, by integrating again with other roundings.
    retries: bool = False
    #: Whether it is so slow that it is only worth sparing the caller a warning.
    is_last_resort: bool = False


class Planned(Protocol):
    """What `evolve` asks of the choice of methods."""

    def attempts(self) -> Iterable[Attempt]:
        """Yield what to try next for the columns that are not yet accurate."""

    def for_small_entries(self) -> Attempt | None:
        """Return a method that keeps the digits of small entries, if the problem allows and the caller may want one."""


class ErrorEstimate(NamedTuple):
    """A relative error estimate, and how much of it the conditioning of the problem excuses."""

    error: float
    excused: float

    def is_alarming(self, rtol: float) -> bool:
        return not self.error <= max(rtol, ALARM * self.excused)


def evolve(progress: Progress, request: ExpmRequest, plan: Planned) -> tuple[Array, ErrorEstimate]:
    """Give each column to one method after another until it passes the gate. The result has shape (times, n, k)."""
    columns = _Columns(progress, request)
    pending = list(range(request.B.shape[1]))
    for attempt in plan.attempts():
        if attempt.is_last_resort:
            pending = [each for each in pending if each not in columns.estimates or columns.is_alarming(each)]
        pending = columns.attempt(attempt, pending) if pending else pending
        if not pending:
            break
    rare = [] if progress.session.stopped else list(columns.with_small_entries())
    if rare and (entrywise := plan.for_small_entries()):
        columns.attempt(entrywise, rare)
    estimates = columns.estimates.values()
    return columns.result, max(estimates, key=lambda each: (each.is_alarming(request.rtol), each.error))


class _Columns:
    """The best result so far for each column, and its estimate."""

    def __init__(self, progress: Progress, request: ExpmRequest) -> None:
        self._progress = progress
        self._request = request
        self._gate = Gate(progress.session, request.traits)
        self.result = np.empty((len(request.times), *request.B.shape), progress.session.dtype)
        self.estimates: dict[int, ErrorEstimate] = {}
        self._kept_small_entries: set[int] = set()

    def attempt(self, attempt: Attempt, pending: list[int]) -> list[int]:
        """Run a method on some columns, and return those that are still not accurate."""
        session, B, times, estimates = self._progress.session, self._request.B, self._request.times, self.estimates
        session.note_method(attempt.method.name + (" with a scaling" if attempt.scaling else ""))
        evolution = Evolution(self._progress, attempt)
        width = attempt.method.width
        for columns in (pending[first : first + width] for first in range(0, len(pending), width)):
            in_place = len(columns) == B.shape[1] and not estimates
            out = self.result if in_place else np.empty((len(times), len(B), len(columns)), session.dtype)
            start = B if in_place else B[:, columns]
            estimate = evolution.run(start, times, out)
            if not session.stopped:
                estimate = estimate._replace(error=max(estimate.error, self._gate.breach(start, times, out)))
            for place, column in enumerate(columns):
                if session.stopped and column in estimates and not self.is_alarming(column):
                    continue  # a finished result is better than the state that this integration has reached
                if column not in estimates or evolution.accepts(estimate) or estimate.error <= estimates[column].error:
                    estimates[column] = estimate
                    if attempt.method.keeps_small_entries:
                        self._kept_small_entries.add(column)
                    if not in_place:
                        self.result[..., column] = out[..., place]
        return [column for column in pending if not evolution.accepts(estimates[column])]

    def is_alarming(self, column: int) -> bool:
        return self.estimates[column].is_alarming(self._request.rtol)

    def with_small_entries(self) -> Iterator[int]:
        """Yield the columns that start without negative entries, and have some that may have lost half their digits."""
        B = self._request.B
        moved = self._request.times != 0
        if B.dtype.kind != "c" and len(B) and len(self._kept_small_entries) < B.shape[1] and B.min() >= 0:
            is_small = self.result.min(axis=1) < self._progress.eps**0.5 * self.result.max(axis=1)
            yield from sorted(set(np.flatnonzero(is_small[moved].any(axis=0)).tolist()) - self._kept_small_entries)


class Evolution:
    """Solves y' = A y by one method."""

    def __init__(self, progress: Progress, attempt: Attempt) -> None:
        self._progress = progress
        self._space = progress.session.space
        self._method = attempt.method
        self._retries = attempt.retries
        self._scaling = attempt.scaling

    def run(self, start: Array, times: Reals, out: Array) -> ErrorEstimate:
        """Store the solution at each time, in any order and of either sign, in the rows of ``out``."""
        if len(times) == 1 and (time := times.item()):
            return self._checked(start, math.copysign(1, time), abs(times), [out[0]])
        order = times.argsort()
        ascending = times[order]
        estimates = [ErrorEstimate(0.0, 0.0)]
        past = ascending.searchsorted(0.0)
        future = ascending.searchsorted(0.0, "right")
        for index in order[past:future]:
            out[index] = start
        for sign, indices in ((1.0, order[future:]), (-1.0, order[:past][::-1])):
            if len(indices):
                estimates.append(self._checked(start, sign, sign * times[indices], [out[index] for index in indices]))
        return max(estimates, key=lambda estimate: (not self.accepts(estimate), estimate.error))

    def accepts(self, estimate: ErrorEstimate) -> bool:
        """Tell whether there is no reason to go on."""
        return estimate.error <= max(self._progress.rtol, estimate.excused) or self._progress.session.stopped

    def _checked(self, start: Array, sign: float, times: Reals, outs: list[Array]) -> ErrorEstimate:
        """Integrate until the estimate, which is pessimistic, or the distance between two runs is small enough."""
        rtol, eps = self._progress.rtol, self._progress.eps
        interval = Interval(sign, float(times[-1]), _SAFETY * rtol)
        estimate = self._integrate(interval, start, times, outs)
        for share in (_SAFETY, 0.0):
            if not self.accepts(estimate) and interval.tolerance > eps and estimate.error < math.inf:
                # The solution has decayed faster than its early errors can have.
                interval = interval._replace(tolerance=interval.tolerance * share * rtol / estimate.error)
                estimate = self._integrate(interval, start, times, outs)
        if self.accepts(estimate) or not self._retries or estimate.error == math.inf:
            return estimate
        pause = _PAUSE * times[0]
        middle = np.empty(start.shape, self._method.dtype)
        others = [np.empty_like(out) for out in outs]
        # A Krylov space of the very same start would repeat its roundings, whatever the time.
        multiple = _PAUSE * start.astype(np.result_type(start, middle))
        first = self._integrate(interval._replace(end=pause), multiple, np.array([pause]), [middle])
        second = self._integrate(interval._replace(end=interval.end - pause), middle / _PAUSE, times - pause, others)
        if math.inf in (first.error, second.error):
            return estimate
        distance = max(_distance(self._space, *pair) for pair in zip(outs, others, strict=True))
        return estimate._replace(error=max(distance, min(estimate.error, self._method.seen_error)))

    def _integrate(self, interval: Interval, start: Array, times: Reals, outs: list[Array]) -> ErrorEstimate:
        """Go through positive, ascending times. Those that are not reached get the last state that is."""
        progress, method = self._progress, self._method
        scaled = self._scaling.apply(start.T.astype(double(start.dtype))).T if self._scaling else start
        state, exponents, norms = _moderated(self._space, scaled)
        now = 0.0
        size = 0.0
        done = 0
        progress.error = 0.0
        while done < len(times) and np.count_nonzero(norms) and not progress.session.stopped:
            substep = method.advance(interval, state, now, times[done:])
            if substep is None or not substep.error < math.inf:
                progress.error = progress.error if progress.session.stopped else math.inf
                break
            served = times.searchsorted(substep.until, "right")
            for snapshot in substep.snapshots:
                if done < served:
                    self._store(snapshot, exponents, outs[done])
                    done += 1
            now = substep.until
            size = size + substep.size
            progress.time = interval.sign * substep.until
            progress.error = min(progress.error * substep.magnification + substep.error, 1 / progress.eps)
            progress.report()
            if done < len(times) or self._scaling:
                state, shifts, norms = self._carried(snapshot)
                exponents = exponents + shifts
                if ((abs(exponents) > _FAR_OUT_OF_RANGE) & (exponents * shifts > 0) | (norms == 0)).all():
                    break
        for out in outs[done:]:
            self._store(Snapshot(state), exponents, out)
        loss = self._scaling.loss(self._space, state.T)
        return ErrorEstimate(progress.error * loss, progress.excused(size, method.dtype))

    def _carried(self, snapshot: Snapshot) -> tuple[Array, Indices, Reals]:
        factor, exponent = _factors(snapshot)
        state = snapshot.state if factor == 1 else snapshot.state * factor
        state, shifts, norms = _moderated(self._space, state if self._method.dtype.kind == "c" else state.real)
        return state, shifts + exponent, norms

    def _store(self, snapshot: Snapshot, exponents: Indices, out: Array) -> None:
        factor, exponent = _factors(snapshot)
        state = snapshot.state
        state = self._scaling.undo(state.T.astype(double(state.dtype))).T if self._scaling else state
        if exponent or np.count_nonzero(exponents):
            _scale(state * factor, exponents + exponent, out)
        elif out.dtype.kind == "c" or factor.imag == 0:
            np.multiply(state if out.dtype.kind == "c" else state.real, factor, out=out)
        else:
            out[...] = (state * factor).real


def _factors(snapshot: Snapshot) -> tuple[complex, int]:
    """Return a snapshot's scale as a moderate factor and a binary exponent."""
    log = snapshot.log
    twos = snapshot.log.real / math.log(2)
    exponent = round(min(max(twos, -(2.0**20)), 2.0**20)) if abs(twos) > _MODERATE else 0
    rest = log - exponent * math.log(2) if abs(twos) < 2**20 else log - log.real
    return cmath.exp(rest) if rest.imag else math.exp(rest.real), snapshot.exponent + exponent


def _moderated(space: Space, block: Array) -> tuple[Array, Indices, Reals]:
    """Take powers of two out of extreme columns. Return the block, their exponents, and the norms that are left."""
    norms = column_norms(space, block)
    if all(2.0**-_MODERATE < norm < 2.0**_MODERATE for norm in norms.tolist()):
        return block, np.zeros(len(norms), int), norms
    exponents = np.frexp(np.max(space.ranks.gather(abs(block).max(axis=0, initial=0)), axis=0))[1].astype(int)
    block = _scale(block, -exponents, np.empty(block.shape, block.dtype))
    return block, exponents, column_norms(space, block)


def _scale(block: Array, exponents: Indices, out: Array) -> Array:
    """Store columns times powers of two, also where those alone would overflow. A real ``out`` gets the real part."""
    np.ldexp(block.real, exponents, out=out.real)
    if out.dtype.kind == "c":
        np.ldexp(block.imag, exponents, out=out.imag)
    return out


def _distance(space: Space, block: Array, other: Array) -> float:
    block, exponents, norms = _moderated(space, block)
    return worst_ratio(column_norms(space, block - _scale(other, -exponents, other)), norms)
