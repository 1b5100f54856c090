"""The attempts at one eigenproblem, each of which ends at the gate or gives way to another."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import Mask, Reals, Rows, Small, Vector
from ..krylov.starts import Certify, is_warm, lies_outside
from ..monitoring import Status
from ..operators.balancing import balancing_by_products
from ..operators.scaling import Scaling
from ..operators.traits import Traits
from ..orthogonalization.helpers.weighted import IndefiniteWeight
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from .arnoldi import ArnoldiIteration
from .arpack import Arpack
from .attempt import ARPACK, DENSE, END, Attempt, Bet, Evidence, Failure, Orthogonalization
from .completeness import certify
from .davidson.plan import DAVIDSON
from .davidson.solver import Candidates, Davidson
from .direct import dense_pairs
from .ends import in_place_of_inverse
from .filters.base import Filtered
from .gate import Gate, Verdict
from .pairs import Pairs, extract, permute_rows, purified
from .plan import Plan
from .request import Request
from .ritz import SchurRitz
from .selection import Selection
from .transformations import ShiftedInverse, SingularMass, Transformation


class Eigenpairs(NamedTuple):
    """Pairs that the gate has judged, the best first."""

    #: With all pairs converged, any status but CONVERGED says that they may not be the wanted ones.
    status: Status
    values: Small
    #: Rows, unless they are not needed.
    vectors: Rows | None
    #: Which pairs their method took to have converged, and what the gate has found.
    converged: Mask
    verdict: Verdict
    #: An estimate from below of the relative error that rounding has left in the eigenvalues.
    rounding_error: float = 0.0
    #: Whether the check for missed values has fetched a vector from where v0 is zero.
    left_sector: bool = False

    @property
    def failure(self) -> Failure | None:
        """What is wrong with them, unless nothing is or a monitor has ended the solve."""
        if self.status is Status.STOPPED:
            return None
        if not self.converged.all():
            return Failure.EXHAUSTED if self.status is Status.MAX_ITERATIONS else Failure.UNCERTIFIED
        if not self.verdict.passed:
            return Failure.INEXACT if self.verdict.usable.all() else Failure.UNUSABLE
        return None if self.status is Status.CONVERGED else Failure.UNCERTIFIED

    def or_better(self, other: "Eigenpairs | None") -> "Eigenpairs":
        """Return the better of these pairs and some earlier ones."""
        return self if other is None else min(other, self, key=Eigenpairs._demerit)

    def _demerit(self) -> tuple[bool, bool, bool, float]:
        is_unsure = self.status is not Status.CONVERGED
        return not self.converged.all(), not self.verdict.usable.all(), is_unsure, float(self.verdict.excess.max())


class LostBet(Exception):
    """A search without the caller's shift has found that inside the spectrum, or has run out of time."""


class Search:
    """Runs the attempts that the plan names, until one passes the gate or none is left."""

    def __init__(self, session: Session, request: Request, traits: Traits, evidence: Evidence) -> None:
        self._session, self._request, self._traits, self._work = session, request, traits, evidence.work
        self._evidence = evidence
        self._plan = Plan(session, request, traits, evidence)
        self._gate = Gate(session, request, evidence.work)
        self._start = None if request.v0 is None else request.v0.astype(session.dtype)
        self._best: Eigenpairs | None = None
        self._scalings: dict[complex | None, Scaling] = {}

    def run(self) -> Eigenpairs:
        methods = {
            DENSE: self._by_lapack,
            ARPACK: self._by_arpack,
            DAVIDSON: self._by_davidson,
            END: self._without_shift,
        }
        attempt: Attempt | None = self._plan.first()
        while attempt is not None:
            self._evidence.tried.append(attempt)
            attempt = methods.get(attempt.method, self._by_iteration)(attempt)
            # What could only polish an answer gets about as long again.
            has_answer = self._best is not None and self._best.failure is Failure.INEXACT
            self._work.renew(2 * self._work.cycles + self._request.k if has_answer else math.inf)
        assert self._best is not None
        return self._best

    # Each of these returns the next attempt, or None if there is to be none.

    def _by_arpack(self, attempt: Attempt) -> Attempt | None:
        session = self._session
        session.note_method(ARPACK)
        arpack = Arpack(session, self._request, self._work, int(attempt.allowance))
        with session.keeping_hold() if self._plan.is_step_of_a_sweep else session.blas_threads(attempt.frees_blas):
            if (pairs := arpack.pairs(self._start)) is None:
                return self._after(attempt, Failure.OVER_BUDGET)
            if self._wants_certificate(lambda: pairs.vectors(slice(1))[0]) and not arpack.has_missed_none(pairs):
                return self._after(attempt, Failure.UNCERTIFIED)
            found = self._judged(Status.CONVERGED, pairs, np.ones(self._request.k, bool))
        # Inexact pairs are dropped, since they would leave the iteration only the few cycles of a polish.
        return self._offer(attempt, found) if found.failure is None else self._after(attempt, found.failure)

    def _by_lapack(self, attempt: Attempt) -> Attempt | None:
        self._session.note_method(DENSE)
        with self._session.blas_threads(self._plan.lapack_needs_threads):
            pairs = dense_pairs(self._request)
        if pairs is None:
            return self._after(attempt, Failure.UNUSABLE)
        return self._offer(attempt, self._judged(Status.CONVERGED, pairs, np.ones(self._request.k, bool)))

    def _by_davidson(self, attempt: Attempt) -> Attempt | None:
        assert attempt.proposal is not None
        session, request = self._session, self._request
        davidson = Davidson(session, request, self._work, self._plan.davidson, attempt.proposal)
        outcome = davidson.run(request.k, None, attempt.allowance)
        if outcome is None:
            return self._after(attempt, Failure.OVER_BUDGET)
        return self._offer_end(attempt, attempt.proposal.end, outcome)

    def _without_shift(self, attempt: Attempt) -> Attempt | None:
        session, request = self._session, self._request
        # A tolerance that is relative to the distance from the shift has no counterpart there.
        unshifted = request._replace(sigma=None, which=attempt.which, tol=0.0, return_eigenvectors=True)
        evidence = Evidence(self._work, bet=Bet(request, attempt.allowance))
        try:
            found = Search(session, unshifted, self._traits, evidence).run()
        except LostBet:
            return self._after(attempt, Failure.OVER_BUDGET)
        assert found.vectors is not None
        return self._offer_end(attempt, attempt.which, Candidates(*found[:2], found.vectors, found.converged))

    def _offer_end(self, attempt: Attempt, end: str, found: Candidates) -> Attempt | None:
        values = found.values
        if found.status is not Status.STOPPED and found.converged.all():
            if (exact := in_place_of_inverse(self._request, self._traits, end, found.vectors)) is None:
                return self._after(attempt, Failure.UNCERTIFIED)
            values = exact
        pairs = Pairs(values, found.vectors.astype(self._session.dtype, copy=False).__getitem__)
        return self._offer(attempt, self._judged(found.status, pairs, found.converged))

    def _by_iteration(self, attempt: Attempt) -> Attempt | None:
        try:
            return self._converge(attempt, self._started(attempt))
        except IndefiniteWeight:
            return self._after(attempt, Failure.INDEFINITE_MASS)
        except SingularMass:
            if following := self._after(attempt, Failure.SINGULAR_MASS):
                return following
            raise

    def _converge(self, attempt: Attempt, iteration: ArnoldiIteration) -> Attempt | None:
        while (status := iteration.cycle()) is Status.RUNNING or (status is Status.CONVERGED and iteration.widen()):
            if attempt.filter is None and attempt.sigma == self._request.sigma:
                self._evidence.spectrum.note(iteration.ritz, iteration.history.steps)
            if self._plan.is_overdrawn(attempt, iteration):
                return self._after(attempt, Failure.OVER_BUDGET)
            successor = self._plan.successor(attempt, iteration)
            if self._plan.has_lost_bet(attempt, iteration, successor):
                raise LostBet
            if successor:
                return successor
        if status is not Status.CONVERGED:
            return self._offer(attempt, self._extracted(iteration, status), iteration)
        return self._certify(attempt, iteration)

    def _certify(self, attempt: Attempt, iteration: ArnoldiIteration) -> Attempt | None:
        ritz = iteration.ritz
        status = Status.CONVERGED
        if attempt.filter is not None and not attempt.filter.is_faithful(ritz.values[ritz.wanted]):
            return self._after(attempt, Failure.UNCERTIFIED)
        # Without symmetry, a shift on an eigenvalue spoils the other pairs, and the check would be wasted on those.
        moved = None if ritz.hermitian else self._plan.moved_shift(attempt, iteration)
        if moved and not self._extracted(iteration, status).verdict.passed:
            return moved
        if self._wants_certificate(lambda: _vector(iteration, ritz.wanted[0])):
            status = certify(iteration)
            if status is not Status.CONVERGED:
                iteration.settle_for_converged()
        pairs = self._extracted(iteration, status)
        if status is Status.CONVERGED and not self._is_as_asked(attempt, pairs.values):
            return self._after(attempt, Failure.UNCERTIFIED)
        error = 0.0 if self._request.hermitian else ritz.rounding_error(epsilon(self._session.dtype))
        pairs = pairs._replace(rounding_error=error, left_sector=self._has_left_sector(attempt, iteration, ritz))
        return self._offer(attempt, pairs, iteration)

    def _offer(self, attempt: Attempt, pairs: Eigenpairs, iteration: ArnoldiIteration | None = None) -> Attempt | None:
        self._best = pairs.or_better(self._best)
        return None if pairs.failure is None else self._after(attempt, pairs.failure, iteration)

    def _after(self, attempt: Attempt, failure: Failure, iteration: ArnoldiIteration | None = None) -> Attempt | None:
        if attempt.filter is not None:
            self._evidence.filter_failures.append(failure)
        return self._plan.after_failure(attempt, failure, iteration)

    # Their parts.

    def _started(self, attempt: Attempt) -> ArnoldiIteration:
        session, request, filter = self._session, self._request, attempt.filter
        transformation = self._transformation(attempt)
        offset = 0.0 if request.part else attempt.offset
        selection = Selection(attempt.which, request.k + attempt.spare, session.dtype.kind != "c", offset=offset)
        is_plainest = attempt.orthogonalization is Orthogonalization.PLAINEST
        names = [f"plain {attempt.method}" if is_plainest else attempt.method, *transformation.names]
        names += ["a moved shift"] if attempt.offset else []
        filtered = None
        if filter is not None:
            names.append(f"{filter.name} of degree {filter.degree}")
            iterates_A = request.M is None and attempt.sigma is None
            entries = request.A if iterates_A and self._traits.is_local and not self._traits.is_dense else None
            filtered = Filtered(transformation, selection, filter, entries)
        session.note_method(" with ".join(names))
        start = None if self._start is None else transformation.scaling.apply(self._start)
        origin = start if self._plan.keeps_to_start else None
        iteration = ArnoldiIteration(session, self._work, attempt, selection, transformation, filtered, origin)
        iteration.start([] if start is None or (filter is not None and origin is None) else [start])
        return iteration

    def _transformation(self, attempt: Attempt) -> Transformation:
        session, request = self._session, self._request
        if attempt.sigma is None:
            transformation = Transformation(session, request, self._work, attempt.by_triangle)
        else:
            factorizer = self._plan.factorizer if request.OPinv is None and request.is_explicit else None
            transformation = ShiftedInverse(session, request, self._work, attempt.sigma + attempt.offset, factorizer)
        if attempt.rescales:
            if attempt.sigma not in self._scalings:
                self._scalings[attempt.sigma] = balancing_by_products(transformation.unscaled, session.generator())
            transformation.rescale(self._scalings[attempt.sigma])
        return transformation

    def _wants_certificate(self, best_vector: Callable[[], Vector]) -> bool:
        request = self._request
        if not request.may_be_warm or self._start is None:
            return request.certify is not Certify.NEVER
        return not is_warm(self._session.space, self._start, best_vector())

    def _has_left_sector(self, attempt: Attempt, iteration: ArnoldiIteration, before: SchurRitz) -> bool:
        """Tell whether the check for missed values has put a vector from outside the start among the wanted ones."""
        after = iteration.ritz
        if self._start is None or not self._plan.keeps_to_start or before is after:
            return False
        old, new = (np.sort(each.values[each.wanted[: self._request.k]].real) for each in (before, after))
        sizes = after.size if attempt.sigma is None else abs(new)
        if (abs(new - old) <= max(iteration.tol, epsilon(self._session.dtype) ** 0.5) * sizes).all():
            return False
        vectors = (_vector(iteration, index) for index in after.wanted)
        return any(lies_outside(self._session.space, self._start, vector, iteration.tol) for vector in vectors)

    def _is_as_asked(self, attempt: Attempt, values: Reals) -> bool:
        """Tell whether values from one end of the spectrum, if they stand in for the smallest, are those."""
        if attempt.filter is None or attempt.which == self._request.which:
            return True
        beyond = values.real * (1 if attempt.which == "SA" else -1)
        noise = MANY_ROUNDINGS * epsilon(self._session.dtype) * attempt.filter.norm
        return bool(beyond.max() + noise >= abs(values).max())

    def _extracted(self, iteration: ArnoldiIteration, status: Status) -> Eigenpairs:
        request = self._request
        pairs = extract(iteration, stored=request.return_eigenvectors or status is not Status.CONVERGED)
        converged = iteration.converged(iteration.ritz.wanted)[: len(pairs.values)]
        found = self._judged(status, pairs, converged)
        is_rough = request.return_eigenvectors and iteration.tol > MANY_ROUNDINGS * epsilon(self._session.dtype)
        is_inverse = isinstance(iteration.transformation, ShiftedInverse) and iteration.filtered is None
        if not (is_inverse and converged.all() and (is_rough or not found.verdict.passed)):
            return found
        pairs = pairs if found.vectors is None else Pairs(found.values, found.vectors.__getitem__)
        polished = self._judged(status, purified(iteration.transformation, pairs), converged)
        return polished if polished.verdict.residuals.max() < found.verdict.residuals.max() else found

    def _judged(self, status: Status, pairs: Pairs, converged: Mask) -> Eigenpairs:
        """Let the gate choose among a method's pairs, and judge those. No `Eigenpairs` are made anywhere else."""
        best = self._gate.ranking(pairs.values)
        values = pairs.values[best]
        if not self._request.return_eigenvectors and status is Status.CONVERGED:
            verdict = self._gate.judge(values, lambda some: pairs.vectors(best[some]))
            return Eigenpairs(status, values, None, converged[best], verdict)
        rows = pairs.vectors(slice(None))
        permute_rows(rows, best)
        rows = rows[: len(best)]
        return Eigenpairs(status, values, rows, converged[best], self._gate.judge(values, rows.__getitem__))


def _vector(iteration: ArnoldiIteration, index: int) -> Vector:
    ritz = iteration.ritz
    return iteration.transformation.scaling.undo(iteration.arnoldi.combine(ritz.vectors[:, index], ritz.factor))
