"""The restarted iteration behind `seigs` and `seigsh`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi
from ..krylov.session import Session
from ..monitoring import Status
from ..orthogonalization.basis import Purpose
from ..orthogonalization.semiorthogonal import SemiorthogonalBasis
from ..orthogonalization.weighted import IndefiniteWeight, WeightedBasis
from ..validation import epsilon
from .ira import implicit_restart
from .krylov_schur import krylov_schur_restart
from .pairs import Pairs, extract
from .pencil import Pencil
from .ritz import Ritz

_RESTARTS = {"krylov-schur": krylov_schur_restart, "ira": implicit_restart}
_STALL_WINDOW = 25
_LANCZOS_PAYS_FROM = 3000


class Outcome(NamedTuple):
    """How an iteration ended."""

    status: Status
    pairs: Pairs
    converged: NDArray[np.bool_]
    #: Relative residuals: the true ones if they were measured, or else the estimates.
    residuals: NDArray[np.float64]


class EigenIteration:
    """Cycles of Arnoldi steps and restarts. Counts carry over when `run` is called for another pencil."""

    def __init__(self, session: Session, pencil: Pencil) -> None:
        request, n = pencil.request, session.space.dimension
        self._session, self._request = session, request
        self._ncv, self._band = request.basis_length(n), min(request.block_size, n)
        self._eps = epsilon(session.dtype)
        self._tol = max(request.tol, self._eps)
        self.limit, self.cycles = request.maxiter or 10 * n, 0
        basis = session.basis(self._ncv + self._band, Purpose.ORTHONORMAL, band=self._band)
        if request.hermitian and pencil.weight is not None and session.orth == "auto":
            # Solves with a second matrix outweigh what a sketch could save.
            basis = WeightedBasis(basis.plan, pencil.weight)
        elif request.hermitian and self._band == 1 and session.orth == "auto" and n >= _LANCZOS_PAYS_FROM:
            basis = SemiorthogonalBasis(basis.plan, self._tol / 10)
        self.arnoldi = Arnoldi(pencil.operator, basis)

    def run(
        self,
        pencil: Pencil,
        v0: NDArray[Any] | None,
        measure: bool,
        may_give_up: Callable[[], bool] | None = None,
    ) -> Outcome:
        """Iterate on a pencil. If that stalls near the origin and ``may_give_up()``, end as stagnated."""
        pencil.operator.count, self.arnoldi.operator = self.arnoldi.operator.count, pencil.operator
        self._pencil = pencil
        try:
            return self._iterate(v0, measure, may_give_up)
        except IndefiniteWeight:
            self.arnoldi.harden()
        return self._iterate(v0, measure, may_give_up)

    def _iterate(
        self, v0: NDArray[Any] | None, measure: bool, may_give_up: Callable[[], bool] | None
    ) -> Outcome:
        arnoldi, pencil, k = self.arnoldi, self._pencil, self._request.k
        self._start([] if v0 is None else [v0])
        given_start, previous, distances = v0 is not None, np.empty(0), []
        while True:
            broke_down = self._expand()
            if broke_down and given_start and self._ncv < arnoldi.basis.space.dimension:
                # v0 lies in an invariant subspace, whose pairs would pass for converged before better ones show.
                self._start([])
                broke_down = self._expand()
            given_start = False
            self.cycles += 1
            ritz, factor = self._analyse()
            wanted = ritz.ranking[:k]
            targets = self._targets(ritz)
            converged = ritz.residuals[wanted] <= targets[wanted]
            estimates = ritz.residuals[wanted] / np.maximum(
                abs(ritz.values[wanted]), self._smallest_reference(ritz)
            )
            self.report(pencil.eigenvalues(ritz.values[wanted]), estimates)

            # After a breakdown, fresh directions may hold more copies of the wanted values.
            settled = (
                not broke_down or arnoldi.invariant or _same(previous, ritz.values[wanted], self._tol**0.5)
            )
            previous = ritz.values[wanted]
            status = Status.STOPPED if self._session.stopped else Status.MAX_ITERATIONS
            out_of_time = self._session.stopped or self.cycles >= self.limit
            distances.append(np.log10(np.maximum(estimates, self._tol)).mean())
            if may_give_up and not converged.all() and not out_of_time and _stalls(distances, ritz, wanted):
                out_of_time, status, may_give_up = may_give_up(), Status.STAGNATED, None

            if (converged.all() and settled) or out_of_time:
                doubtful = arnoldi.basis.sketched or arnoldi.basis.checked or not arnoldi.basis.restartable
                with_vectors = self._request.return_eigenvectors or out_of_time
                pairs = extract(pencil, arnoldi, ritz, factor, with_vectors, measure or doubtful)
                if doubtful:
                    converged &= pairs.residuals <= self._tol + pairs.floors
                if converged.all() or out_of_time:
                    residuals = pairs.residuals if measure or doubtful else estimates
                    return Outcome(
                        Status.CONVERGED if converged.all() else status, pairs, converged, residuals
                    )
                del pairs
                self._start_again_safer(ritz, factor)
            elif arnoldi.basis.restartable and (ritz.hermitian or not arnoldi.basis.checked):
                self._restart(ritz, factor, targets, int(converged.sum()))
            else:
                self._start_again_safer(ritz, factor)

    def report(self, values: NDArray[Any], residuals: NDArray[Any], status: Status = Status.RUNNING) -> None:
        """Tell the monitors of the wanted pairs."""
        counts = self.arnoldi.iterations, self.arnoldi.operator.count
        self._session.report(*counts, residuals.max(), status, ritz_values=values, ritz_residuals=residuals)

    def _start(self, vectors: Any) -> None:
        self._locked = 0
        self.arnoldi.start(vectors)

    def _expand(self) -> bool:
        """Fill the basis, and tell whether it passed through an invariant subspace."""
        arnoldi, broke_down = self.arnoldi, False
        while True:
            for _ in range(arnoldi.steps + self._band - arnoldi.basis.size):
                arnoldi.basis.append_random()
            # A basis that is exhausted early must still yield k Ritz pairs.
            if arnoldi.steps == self._ncv or (
                arnoldi.basis.exhausted and arnoldi.steps > self._request.k + 1
            ):
                return broke_down
            column = abs(arnoldi.step())
            broke_down = broke_down or column[-1] <= self._eps**0.5 * column.max()

    def _analyse(self) -> tuple[Ritz, NDArray[Any]]:
        # In the true inner product the projection of a Hermitian matrix is Hermitian, whatever built the basis.
        basis = self.arnoldi.basis
        wants_symmetry = self._request.hermitian and (self._pencil.weight is None or basis.weighted)
        true_factor = basis.true_factor() if wants_symmetry else None
        factor = basis.factor() if true_factor is None else true_factor
        projection = self.arnoldi.projection(factor)
        return Ritz(projection, self._locked, true_factor is not None, self._pencil.which), factor

    def _smallest_reference(self, ritz: Ritz) -> float:
        return self._eps ** (2 / 3) * ritz.norm or 1.0

    def _targets(self, ritz: Ritz) -> NDArray[np.float64]:
        """Return the estimate at which each pair counts as converged."""
        # The sketch may understate a residual, and the true one should pass at the first check.
        distorted = self.arnoldi.basis.sketched and not ritz.hermitian
        tol = max(self._tol / (2.5 if distorted else 1), self._eps)
        return np.maximum(tol * abs(ritz.values), self._eps * ritz.coupling_norm)

    def _restart(self, ritz: Ritz, factor: NDArray[Any], targets: NDArray[Any], converged: int) -> None:
        # Half of the vectors that have not converged go on, and a few more than are wanted.
        k = self._request.k
        count = max(k + (ritz.steps - k) // 10, (ritz.steps + converged) // 2)
        keep = ritz.closed(ritz.ranking[:count])
        while keep.sum() >= ritz.steps:
            count -= 1
            keep = ritz.closed(ritz.ranking[:count])
        # What locking drops shows up in the residuals of all later pairs, so it must be well below their targets.
        wanted = ritz.ranking[:k]
        drop = max(float(targets[wanted].min()) / (4 * k**0.5), self._eps * ritz.coupling_norm)
        lockable = ritz.closed(wanted[ritz.residuals[wanted] <= drop])
        restart = _RESTARTS[self._request.method](ritz, keep, lockable, drop)
        self.arnoldi.restart(restart.coordinates, factor, restart.projection * ritz.scale, restart.fixed)
        self._locked = restart.locked

    def _start_again_safer(self, ritz: Ritz, factor: NDArray[Any]) -> None:
        """Drop a decomposition that cannot be trusted, and begin from blends of its wanted Ritz vectors."""
        wanted = ritz.vectors[:, ritz.ranking[: self._request.k]]
        generator, count = self._session.shared_generator(), min(self._band, wanted.shape[1])
        blends = wanted @ generator.standard_normal((wanted.shape[1], count))
        if self._session.dtype.kind != "c":
            blends = blends.real + blends.imag
        vectors = self.arnoldi.combine(blends, factor)
        self.arnoldi.harden()
        self._start(vectors)


def _same(before: NDArray[Any], now: NDArray[Any], tolerance: float) -> bool:
    return len(before) == len(now) and bool(
        (abs(np.sort(abs(before)) - np.sort(abs(now))) <= tolerance * abs(now).max()).all()
    )


def _stalls(distances: list[float], ritz: Ritz, wanted: NDArray[np.intp]) -> bool:
    """Tell whether residuals gain under a digit in many cycles, for values that inversion would separate."""
    if len(distances) <= _STALL_WINDOW or abs(ritz.values[wanted]).max() > 0.1 * abs(ritz.values).max():
        return False
    return min(distances[-_STALL_WINDOW:]) > min(distances[:-_STALL_WINDOW]) - 1
