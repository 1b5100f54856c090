"""The attempts at one truncated SVD, each of which gives triplets for the gate or gives way to another."""

from typing import NamedTuple

import numpy as np

from ..aliases import Vector
from ..eigen.completeness import certify
from ..eigen.iteration import Work
from ..eigen.selection import Selection
from ..errors import require_memory
from ..monitoring import Status
from ..rounding import epsilon
from ..session import Session
from ..validation import dense, double, is_explicit
from .extraction import Triplets, extract, thin_svd
from .gate import allowance, misfit
from .gram import gram_vectors
from .inverse import Inverse
from .iteration import Found, GolubKahanIteration
from .left_vectors import by_iteration, mend_left_vectors
from .plan import Attempt, Method, Plan
from .request import Request
from .transformations import FilteredGram, Plain


class Candidate(NamedTuple):
    """What an attempt offers, and how its iteration ended if it had one."""

    attempt: Attempt
    triplets: Triplets
    status: Status = Status.CONVERGED
    #: Unless it has converged: its largest relative residual, and the triplets that have, as the caller's values.
    residual: float = 0.0
    converged: Found | None = None

    @property
    def is_complete(self) -> bool:
        """Whether all triplets have converged, though they may not be the wanted ones, and no monitor has stopped."""
        are_all = self.converged is None or len(self.converged.values) == len(self.triplets.values)
        return are_all and self.status is not Status.STOPPED


class Search:
    """Runs the attempts that the plan names, until one passes the gate or none is left."""

    def __init__(self, session: Session, request: Request, plain: Plain, work: Work, v0: Vector | None) -> None:
        self._session, self._request, self._plain, self._work, self._v0 = session, request, plain, work, v0
        self._matrix = plain.operator
        self.plan = Plan(session, request, plain)
        #: The largest Ritz value of the matrix itself.
        self._norm = 0.0

    def run(self) -> tuple[Candidate, float]:
        """Return the best candidate, and its misfit at the gate if it has converged."""
        request, matrix = self._request, self._matrix
        best = self._attempt(self.plan.first())
        if not best.is_complete:
            return best, best.residual
        least = misfit(request, matrix, best.triplets)
        for attempt in self.plan.after_failure(best.attempt):
            if least <= allowance(request, matrix, is_last_word=False) or self._session.stopped:
                break
            self._work.most_steps = self.plan.steps_for_a_last_resort(self._work)
            other = self._attempt(attempt)
            if other.is_complete and (own := misfit(request, matrix, other.triplets)) < least:
                best, least = other, own
        return best, least

    def _attempt(self, attempt: Attempt) -> Candidate:
        """Run an attempt, and those that take over from it."""
        while True:
            run = {Method.DENSE: self._by_lapack, Method.GRAM: self._by_gram}.get(attempt.method, self._by_iteration)
            result = run(attempt)
            if isinstance(result, Candidate):
                return result
            attempt = result

    def _by_lapack(self, attempt: Attempt) -> Candidate | Attempt:
        request, matrix, short = self._request, self._matrix, self._matrix.domain
        self._session.note_method(Method.DENSE)
        size = 4 * 16 * matrix.space.n * short.dimension
        self._session.ranks.together(require_memory, size, "A dense SVD", "Pass ncv or accelerate=None to iterate.")
        if all(self._session.ranks.gather(is_explicit(request.A))):
            rows = dense(request.A).T.astype(double(matrix.dtype)) * (1 / self._plain.scale)
        else:
            rows = matrix.on_rows(np.eye(short.dimension, short.n, -short.offset, matrix.dtype))
        with self._session.blas_threads():
            left, values, right = thin_svd(matrix.space, rows, request.k, request.smallest)
        right = right[short.offset : short.offset + short.n].T.astype(matrix.dtype)
        return Candidate(attempt, Triplets(left.astype(matrix.dtype, copy=False), values, right))

    def _by_gram(self, attempt: Attempt) -> Candidate | Attempt:
        self._session.note_method(Method.GRAM)
        found = gram_vectors(self._session, self._request.A, self._plain, self._request.k, self.plan.gram_passes)
        if len(found.values) == self._request.k:
            return Candidate(attempt, extract(self._matrix, found.rows))
        following = self.plan.without_gram()
        return self._by_iteration(following, found) if following.method is Method.PLAIN else following

    def _by_iteration(self, attempt: Attempt, locked: Found | None = None) -> Candidate | Attempt:
        request = self._request
        is_plain = attempt.method is Method.PLAIN
        transformation = self._transformation(attempt)
        if transformation is None:
            return self.plan.plain._replace(is_last_resort=True) if request.keeps_to_start else Attempt(Method.DENSE)
        selection = Selection("SA" if request.smallest and is_plain else "LA", request.k, True)
        origin = self._v0 if request.keeps_to_start else None
        schedule = self.plan.schedule(attempt)
        # The tolerance of a filter says little about values near zero.
        tolerance = 0.0 if request.smallest and attempt.filter is not None else request.tolerance
        iteration = GolubKahanIteration(
            self._session, self._work, schedule, selection, transformation, tolerance, attempt.left, origin
        )
        iteration.start(self._v0 if is_plain else origin, locked)
        while (status := iteration.cycle()) is Status.RUNNING:
            if successor := self.plan.successor(attempt, iteration):
                self._norm = iteration.norm if is_plain else self._norm
                return successor
        self._norm = iteration.norm if is_plain else self._norm
        if status is Status.CONVERGED and request.certify and (status := certify(iteration)) is not Status.CONVERGED:
            iteration.settle_for_converged()
        candidate = self._candidate(attempt, iteration, status)
        if request.smallest and attempt.filter is not None and candidate.triplets.values[-1] ** 2 > attempt.filter.low:
            # The norm was underrated, so the filter has raised the largest values too.
            return self.plan.plain._replace(is_last_resort=True)
        return candidate

    def _transformation(self, attempt: Attempt) -> Plain | None:
        """Return the map to iterate, or None for the inverse of a dense matrix that has none."""
        if attempt.filter is not None:
            self._session.note_method(f"{Method.FILTERED} of degree {attempt.filter.degree}")
            return FilteredGram(self._plain, attempt.filter)
        if attempt.method is Method.INVERSE:
            return self.plan.inverter.inverse(self._norm or 1.0)
        if attempt.method is Method.BARELY_SHIFTED:
            return self.plan.inverter.barely_shifted(self._norm or 1.0)
        self._session.note_method(f"{'one' if attempt.left is None else 'two'}-sided {Method.PLAIN}")
        return self._plain

    def _candidate(self, attempt: Attempt, iteration: GolubKahanIteration, status: Status) -> Candidate:
        """Make triplets of the right vectors, and mend the left vectors of small values."""
        request, matrix = self._request, self._matrix
        transformation, wanted = iteration.transformation, iteration.ritz.wanted
        inverse = transformation if isinstance(transformation, Inverse) else None
        rows = iteration.found(wanted).rows
        if inverse is not None and inverse.uncertainty:
            inverse.purify(rows)
        triplets = extract(matrix, rows.astype(matrix.dtype, copy=False))
        candidate = Candidate(attempt, triplets)
        if status is not Status.CONVERGED:
            residual = float(iteration.ritz.relative_residuals(epsilon(matrix.dtype)).max())
            values, rows = iteration.found(wanted[iteration.converged(wanted)])
            converged = Found(transformation.singular_values(values), rows)
            candidate = Candidate(attempt, triplets, status, residual, converged)
        norm = max(self._norm, float(triplets.values[-1]))
        if norm and request.smallest and request.vectors and candidate.is_complete:
            project = by_iteration(matrix, norm, 2 * self._work.products) if inverse is None else inverse.project
            mend_left_vectors(matrix, triplets, norm, project, self._session.generator())
        return candidate
