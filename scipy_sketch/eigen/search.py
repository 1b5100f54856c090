"""The attempts at one eigenproblem, each of which ends at the gate or with a better stage."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from ..aliases import Mask, Reals, Rows, Small
from ..krylov.starts import Certify, is_warm, lies_outside
from ..monitoring import Status
from ..orthogonalization.helpers.weighted import IndefiniteWeight
from ..session import Session
from ..validation import epsilon
from .completeness import complete
from .direct import dense_pairs
from .filters import ChebyshevPencil, FilteredPencil, PeakPencil, PowerPencil
from .gate import ROUNDINGS, Gate, Verdict
from .iteration import Iteration, Tally
from .pairs import Pairs, extract, purified
from .pencil import Pencil, ShiftedPencil, SingularMass
from .plan import Planner
from .request import Request
from .ritz import Ritz
from .stage import Chebyshev, Geometry, Power, Stage
from .structure import triangle_product
from .units import natural_units


class Outcome(NamedTuple):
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
    blur: float = 0.0
    #: Whether the check for missed values has fetched a vector from where v0 is zero.
    left_sector: bool = False

    @property
    def is_final(self) -> bool:
        """Whether there is no reason, or no leave, to try another method."""
        return self.verdict.passed or self.status is Status.STOPPED or not self.converged.all()

    @property
    def demerit(self) -> tuple[bool, bool, float]:
        """What makes one outcome worse than another."""
        return not self.converged.all(), not self.verdict.usable.all(), float(self.verdict.excess.max())


class Search:
    """Runs the stages that the planner chooses, until one passes the gate or none is left."""

    def __init__(self, session: Session, request: Request, tally: Tally) -> None:
        self._session, self._request, self._tally = session, request, tally
        self._planner, self._gate = Planner(session, request), Gate(session, request)
        self._start = None if request.v0 is None else request.v0.astype(session.dtype)
        self._best: Outcome | None = None
        self._units: dict[complex | None, Reals | None] = {}

    def run(self) -> Outcome:
        """Return the best outcome."""
        stage: Stage | None = self._planner.first()
        while stage is not None and not (self._planner.prefers_lapack() and self._lapack_passes()):
            stage = self._attempt(stage)
        assert self._best is not None
        self._tally.products += self._gate.products
        return self._best

    def _lapack_passes(self) -> bool:
        self._session.note_method("dense LAPACK")
        with self._session.blas_threads() if self._planner.lapack_wants_threads else contextlib.nullcontext():
            pairs = dense_pairs(self._request, self._planner.wants_few)
        if pairs is None:
            return False
        return self._keep(self._judged(Status.CONVERGED, pairs, np.ones(self._request.k, bool))).is_final

    def _attempt(self, stage: Stage) -> Stage | None:
        """Run a stage, and return the next one if there is to be one."""
        try:
            pencil = self._pencil(stage)
        except SingularMass:
            if inverse := self._planner.after_doubt(stage):
                return inverse
            raise
        start = None if self._start is None else pencil.to_iterated(self._start)
        origin = start if self._planner.keeps_to_start else None
        iteration = Iteration(self._session, pencil, stage, self._tally, origin)
        try:
            iteration.start([] if start is None or (stage.filter and origin is None) else [start])
            return self._run_stage(iteration)
        except IndefiniteWeight:
            return stage._replace(geometry=Geometry.AS_NAMED)
        finally:
            iteration.count_products()

    def _pencil(self, stage: Stage) -> Pencil:
        session, request, design = self._session, self._request, stage.filter
        names = [f"plain {request.method}" if stage.geometry is Geometry.PLAINEST else request.method]
        if stage.sigma is None:
            plain = Pencil(request, session, stage)
            if stage.by_triangle:
                plain.operator = plain.unscaled = triangle_product(request.A, session.space)
        else:
            plain = ShiftedPencil(request, session, stage, lambda: self._planner.factorizer)
            names.append(f"shift-invert by {plain.inversion}" + (" at a moved shift" if stage.offset else ""))
        if stage.rescales:
            if stage.sigma not in self._units:
                self._units[stage.sigma] = natural_units(plain.unscaled, session.generator())
            plain.rescale(self._units[stage.sigma])
            names += [] if plain.units is None else ["units from its products"]
        # A shifted copy of a sparse matrix spares every product some passes over a vector.
        fusable = request.is_explicit and not isinstance(request.A, np.ndarray) and not session.ranks.distributed
        matrix = request.A if fusable and request.M is None and stage.sigma is None else None
        if isinstance(design, Chebyshev):
            names.append(f"a Chebyshev polynomial of degree {design.degree}")
            plain = ChebyshevPencil(plain, design, matrix)
        elif isinstance(design, Power):
            names.append(f"a monomial polynomial of degree {design.degree}")
            plain = PowerPencil(plain, design, matrix)
        elif design is not None:
            names.append(f"a GMRES polynomial of degree {design.degree}")
            plain = PeakPencil(plain, design, matrix)
        session.note_method(" with ".join(names))
        return plain

    def _run_stage(self, iteration: Iteration) -> Stage | None:
        """Converge, show that nothing was missed, and go to the gate."""
        planner, stage = self._planner, iteration.stage
        status, ritz, better = self._converge(iteration)
        if status is Status.MAX_ITERATIONS:
            better = planner.after_exhaustion(stage)
        # Without symmetry, a shift on an eigenvalue spoils the other pairs, and the check would be wasted on those.
        moved = planner.moved_shift(iteration, ritz) if status is Status.CONVERGED and not ritz.hermitian else None
        if moved and not self._outcome(iteration, ritz, status).verdict.passed:
            better = moved
        if better:
            return self._renewed(better)

        blur, found = iteration.grading.blur(ritz) if status is Status.CONVERGED else 0.0, ritz
        if status is Status.CONVERGED and self._certifies(iteration, ritz):
            status, ritz = complete(iteration, ritz)
            if status is Status.STAGNATED and (surer := planner.after_doubt(stage)):
                return self._renewed(surer)
            if status is not Status.CONVERGED:
                _settle_for_converged(iteration, ritz)
        outcome = self._outcome(iteration, ritz, status)
        if status is Status.CONVERGED and not self._is_as_asked(stage, outcome.values):
            return self._renewed(planner.after_doubt(stage._replace(filter=None)) or planner.without_filter())
        outcome = self._keep(outcome._replace(blur=blur, left_sector=self._has_left_sector(iteration, found, ritz)))
        if outcome.is_final:
            return None
        return self._renewed(planner.after_rejection(iteration, ritz, bool(outcome.verdict.usable.all())))

    def _converge(self, iteration: Iteration) -> tuple[Status, Ritz, Stage | None]:
        """Iterate until the wanted pairs meet their targets, or the planner has a better stage."""
        better: list[Stage] = []

        def give_up(ritz: Ritz) -> bool:
            better.extend(filter(None, [self._planner.revise(iteration, ritz)]))
            return bool(better)

        status, ritz = iteration.converge(give_up)
        if status is Status.CONVERGED and isinstance(iteration.pencil, FilteredPencil):
            status, ritz = self._widen(iteration, iteration.pencil, ritz)
        if status is Status.STAGNATED:
            return status, ritz, better[0] if better else self._planner.without_filter()
        return status, ritz, None

    def _widen(self, iteration: Iteration, pencil: FilteredPencil, ritz: Ritz) -> tuple[Status, Ritz]:
        """Converge further values of a polynomial until they are sure to include the wanted ones."""
        is_lost = functools.partial(self._planner.has_lost, iteration)
        status = Status.CONVERGED
        while status is Status.CONVERGED and pencil.widen(functools.partial(iteration.schur_vectors, ritz)):
            if (count := pencil.selection.count(ritz.values)) == len(ritz.wanted):
                break
            ritz.wanted = ritz.ranking[:count]
            status, ritz = (Status.STAGNATED, ritz) if is_lost(ritz) else iteration.converge(is_lost)
        lost = status is Status.CONVERGED and not pencil.is_faithful(ritz.values[ritz.wanted])
        return Status.STAGNATED if lost else status, ritz

    def _renewed(self, stage: Stage | None) -> Stage | None:
        """Allow for another stage: in full, or for as long again if it could only polish usable pairs."""
        has_answer = self._best is not None and self._best.verdict.usable.all()
        self._tally.renew(2 * self._tally.cycles + self._request.k if has_answer else math.inf)
        return stage

    def _certifies(self, iteration: Iteration, ritz: Ritz) -> bool:
        request = self._request
        if request.certify is not Certify.UNLESS_WARM or request.k > 1 or self._start is None:
            return request.certify is not Certify.NEVER
        return not is_warm(self._session.space, self._start, _vector(iteration, ritz, ritz.wanted[0]))

    def _has_left_sector(self, iteration: Iteration, before: Ritz, after: Ritz) -> bool:
        """Tell whether the check for missed values has put a vector from outside the start among the wanted ones."""
        if self._start is None or not self._planner.keeps_to_start or before is after:
            return False
        old, new = (np.sort(each.values[each.wanted[: self._request.k]].real) for each in (before, after))
        sizes = after.size if iteration.stage.sigma is None else abs(new)
        if (abs(new - old) <= max(iteration.tol, epsilon(self._session.dtype) ** 0.5) * sizes).all():
            return False
        vectors = (_vector(iteration, after, index) for index in after.wanted)
        return any(lies_outside(self._session.space, self._start, vector, iteration.tol) for vector in vectors)

    def _outcome(self, iteration: Iteration, ritz: Ritz, status: Status) -> Outcome:
        stored = self._request.return_eigenvectors or status is not Status.CONVERGED
        pairs = extract(iteration.pencil, iteration.arnoldi, ritz, stored)
        converged = iteration.converged(ritz, ritz.wanted)[: len(pairs.values)]
        outcome = self._judged(status, pairs, converged)
        is_rough = self._request.return_eigenvectors and iteration.tol > ROUNDINGS * epsilon(self._session.dtype)
        if isinstance(iteration.pencil, ShiftedPencil) and converged.all() and (is_rough or not outcome.verdict.passed):
            pairs = Pairs(outcome.values, outcome.vectors.__getitem__) if outcome.vectors is not None else pairs
            polished = self._judged(status, purified(iteration.pencil, pairs), converged)
            return polished if polished.verdict.residuals.max() < outcome.verdict.residuals.max() else outcome
        return outcome

    def _judged(self, status: Status, pairs: Pairs, converged: Mask) -> Outcome:
        """Let the gate choose among a method's pairs, and judge those. No outcome is made anywhere else."""
        best = self._gate.ranking(pairs.values)
        values = pairs.values[best]
        if not self._request.return_eigenvectors and status is Status.CONVERGED:
            verdict = self._gate.judge(values, lambda some: pairs.vectors(best[some]))
            return Outcome(status, values, None, converged[best], verdict)
        rows = pairs.vectors(slice(None))
        permute_rows(rows, best)
        rows = rows[: len(best)]
        return Outcome(status, values, rows, converged[best], self._gate.judge(values, rows.__getitem__))

    def _keep(self, outcome: Outcome) -> Outcome:
        """Hold on to an outcome if it is the best so far, and return it."""
        if self._best is None or outcome.demerit < self._best.demerit:
            self._best = outcome
        return outcome

    def _is_as_asked(self, stage: Stage, values: Reals) -> bool:
        """Tell whether values from one end of the spectrum, if they stand in for the smallest, are those."""
        if stage.which == self._request.which or not isinstance(stage.filter, Chebyshev):
            return True
        beyond = values.real * (1 if stage.which == "SA" else -1)
        noise = ROUNDINGS * epsilon(self._session.dtype) * max(abs(stage.filter.low), abs(stage.filter.high))
        return bool(beyond.max() + noise >= abs(values).max())


def permute_rows(rows: Rows, order: Small) -> None:
    """Bring some rows to the front in place, by swaps, since a copy would double the memory of the result."""
    for target, source in enumerate(order):
        while source < target:
            source = order[source]
        if source != target:
            rows[[target, source]] = rows[[source, target]]


def _vector(iteration: Iteration, ritz: Ritz, index: int) -> Rows:
    return iteration.pencil.to_callers(iteration.arnoldi.combine(ritz.vectors[:, index], ritz.factor))


def _settle_for_converged(iteration: Iteration, ritz: Ritz) -> None:
    """Make the best converged pairs the wanted ones, if a search has left enough of them."""
    best = ritz.ranking[iteration.converged(ritz, ritz.ranking)][: len(ritz.wanted)]
    if len(best) == len(ritz.wanted):
        ritz.wanted = best
