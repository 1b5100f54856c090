"""The stages of a solve, each of which ends with checked pairs or with a better stage."""

import contextlib
import functools
from typing import NamedTuple

import numpy as np

from ..aliases import Mask, Vector
from ..monitoring import Status
from ..orthogonalization.helpers.weighted import IndefiniteWeight
from ..session import Session
from .completeness import complete
from .direct import dense_pairs
from .filters import ChebyshevPencil, FilteredPencil, PeakPencil, PowerPencil
from .iteration import Iteration, Tally
from .pairs import Pairs, extract
from .pencil import Pencil, ShiftedPencil
from .plan import Planner
from .request import Request
from .ritz import Ritz
from .stage import Chebyshev, Geometry, Power, Stage
from .structure import triangle_product


class Outcome(NamedTuple):
    """How a solve ended. With all pairs converged, any other status says that they may not be the wanted ones."""

    status: Status
    pairs: Pairs
    converged: Mask
    #: An estimate from below of the relative error that rounding has left in the eigenvalues.
    blur: float = 0.0


class Search:
    """Runs the stages that the planner chooses."""

    def __init__(self, session: Session, request: Request, tally: Tally, certifies: bool = True) -> None:
        self._session, self._request, self._tally, self._certifies = session, request, tally, certifies
        self._planner = Planner(session, request)
        self._starts: list[Vector] = [] if request.v0 is None else [request.v0.astype(session.dtype)]
        self._has_moved_shift = False

    def run(self) -> Outcome:
        """Return the outcome of the last stage."""
        step: Stage | Outcome | None = None
        while not isinstance(step, Outcome):
            if self._certifies and self._planner.prefers_lapack():
                self._session.note_method("dense LAPACK")
                with self._threads_for_blas(self._planner.lapack_wants_threads):
                    pairs = dense_pairs(self._request, self._planner.wants_few)
                if pairs:
                    return Outcome(Status.CONVERGED, pairs, np.ones(self._request.k, bool))
            stage = step or self._planner.first()
            try:
                with self._threads_for_blas(stage.frees_blas):
                    iteration = Iteration(self._session, self._pencil(stage), stage, self._tally)
                    step = self._run_stage(iteration)
            except IndefiniteWeight:
                step = stage._replace(geometry=Geometry.AS_NAMED)
            iteration.count_products()
            del iteration
        return step

    def _threads_for_blas(self, wanted: bool) -> contextlib.AbstractContextManager[None]:
        return self._session.blas_threads() if wanted else contextlib.nullcontext()

    def _pencil(self, stage: Stage) -> Pencil:
        session, request, design = self._session, self._request, stage.filter
        names = [request.method]
        if stage.sigma is None:
            plain = Pencil(request, session, stage.which)
            if stage.by_triangle:
                plain.operator = triangle_product(request.A, session.space)
        else:
            plain = ShiftedPencil(request, session, stage.which, stage.sigma, lambda: self._planner.factorizer)
            names.append(f"shift-invert by {plain.inversion}")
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

    def _run_stage(self, iteration: Iteration) -> Outcome | Stage:
        """Converge, show that nothing was missed, and check the true residuals."""
        planner, stage = self._planner, iteration.stage
        better: list[Stage] = []

        def give_up(ritz: Ritz) -> bool:
            better.extend(filter(None, [planner.revise(iteration, ritz)]))
            return bool(better)

        iteration.start(self._starts if stage.filter is None else [])
        while True:
            status, ritz = iteration.converge(give_up)
            if status is Status.CONVERGED and isinstance(iteration.pencil, FilteredPencil):
                status, ritz = self._widen(iteration, iteration.pencil, ritz)
            if status is Status.STAGNATED:
                return better[0] if better else planner.without_filter()
            if status is Status.CONVERGED and (moved := self._moved_shift(iteration, ritz)):
                return moved
            blur = iteration.grading.blur(ritz) if status is Status.CONVERGED and self._certifies else 0.0
            if status is Status.CONVERGED and self._certifies:
                status, ritz = complete(iteration, ritz)
                if status is Status.STAGNATED and (surer := planner.after_doubt(stage)):
                    return surer
                if status is not Status.CONVERGED:
                    _settle_for_converged(iteration, ritz)
            outcome = self._checked(iteration, ritz, status)._replace(blur=blur)
            if outcome.converged.all() and status is Status.CONVERGED and not self._is_as_asked(stage, outcome.pairs):
                return planner.after_doubt(stage._replace(filter=None)) or planner.without_filter()
            if outcome.converged.all() or status is not Status.CONVERGED:
                return outcome
            if self._tally.cycles >= self._tally.limit:
                return outcome._replace(status=Status.MAX_ITERATIONS)
            if stage.filter is not None:
                return planner.without_filter()
            del outcome
            self._tally.cycles += 1
            iteration.start_again_safer(ritz)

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

    def _moved_shift(self, iteration: Iteration, ritz: Ritz) -> Stage | None:
        pencil = iteration.pencil
        if (
            self._has_moved_shift
            or not pencil.can_move_shift
            or not self._planner.is_lopsided(ritz.values[ritz.wanted])
        ):
            return None
        pairs = extract(pencil, iteration.arnoldi, ritz, vectors=False, measure=True)
        moved = self._planner.move_shift(iteration.stage, pencil.sigma, pairs)
        if moved:
            self._has_moved_shift = True
            self._tally.limit += self._tally.cycles
        return moved

    def _checked(self, iteration: Iteration, ritz: Ritz, status: Status) -> Outcome:
        """Form the pairs, and measure their true residuals if there is a safer way to fall back on."""
        k, filtered = self._request.k, iteration.stage.filter is not None
        measure = filtered or (self._certifies and iteration.has_fallback(ritz))
        vectors = self._request.return_eigenvectors or status is not Status.CONVERGED
        pairs = extract(iteration.pencil, iteration.arnoldi, ritz, vectors, measure)
        converged = iteration.converged(ritz, ritz.wanted)[:k]
        if not measure:
            return Outcome(status, pairs._replace(residuals=iteration.estimates(ritz)), converged)
        dropped = np.nan_to_num(iteration.dropped / abs(ritz.values[ritz.wanted[:k]])) if not filtered else 0
        return Outcome(status, pairs, converged & (pairs.residuals <= iteration.tol + pairs.floors + dropped))

    def _is_as_asked(self, stage: Stage, pairs: Pairs) -> bool:
        """Tell whether values from one end of the spectrum, if they stand in for the smallest, are those."""
        if stage.which == self._request.which or stage.filter is None:
            return True
        beyond = pairs.theta.real * (1 if stage.which == "SA" else -1)
        noise = float((pairs.floors * abs(pairs.theta)).max())
        return bool(beyond.max() + noise >= abs(pairs.theta).max())


def _settle_for_converged(iteration: Iteration, ritz: Ritz) -> None:
    """Make the best converged pairs the wanted ones, if a search has left enough of them."""
    best = ritz.ranking[iteration.converged(ritz, ritz.ranking)][: len(ritz.wanted)]
    if len(best) == len(ritz.wanted):
        ritz.wanted = best
