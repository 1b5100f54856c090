"""The restarted iteration behind `seigs` and `seigsh`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..orthogonalization.basis import Purpose
from ..orthogonalization.helpers.semiorthogonal import SemiorthogonalBasis
from ..orthogonalization.helpers.weighted import IndefiniteWeight, WeightedBasis
from ..session import Session
from ..validation import epsilon
from .ira import implicit_restart
from .krylov_schur import krylov_schur_restart
from .pairs import Pairs, extract
from .pencil import Pencil
from .ritz import Ritz
from .watch import ConvergenceWatch

_RESTARTS = {"krylov-schur": krylov_schur_restart, "ira": implicit_restart}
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
        # Without symmetry to keep, a slightly oblique projection serves as well as an orthogonal one.
        slack = 0.0 if request.hermitian else self._eps**0.5
        basis = session.basis(self._ncv + self._band, Purpose.ORTHONORMAL, band=self._band, tolerance=slack)
        if request.hermitian and pencil.weight is not None and session.options.orth == "auto":
            # Solves with a second matrix outweigh what a sketch could save.
            basis = WeightedBasis(basis.spec, pencil.weight)
        elif request.hermitian and self._band == 1 and session.options.orth == "auto" and n >= _LANCZOS_PAYS_FROM:
            basis = SemiorthogonalBasis(basis.spec, self._tol / 10)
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

    def _iterate(self, v0: NDArray[Any] | None, measure: bool, may_give_up: Callable[[], bool] | None) -> Outcome:
        arnoldi, pencil, watch = self.arnoldi, self._pencil, ConvergenceWatch(self._tol)
        self._start([] if v0 is None else [v0])
        if self._expand(self._ncv) and v0 is not None and self._ncv < arnoldi.basis.space.dimension:
            # v0 lies in an invariant subspace, whose pairs would pass for converged before better ones show.
            self._start([])
        while True:
            ritz, factor = self._complete_cycle(watch.steps_to_go())
            self.cycles += 1
            wanted, converged = ritz.ranking[: self._request.k], self._converged(ritz)
            values = ritz.values[wanted]
            estimates = ritz.residuals[wanted] / np.maximum(abs(values), self._eps ** (2 / 3) * ritz.norm or 1.0)
            watch.note(arnoldi.iterations, values, estimates)
            self.report(pencil.eigenvalues(values), estimates)

            # After a breakdown, fresh directions may hold more copies of the wanted values.
            settled = not self._broke_down or arnoldi.invariant or watch.values_settled
            status = Status.STOPPED if self._session.stopped else Status.MAX_ITERATIONS
            out_of_time = self._session.stopped or self.cycles >= self.limit
            # Inversion only separates values that are small beside the rest.
            near_origin = abs(values).max() < 0.1 * abs(ritz.values).max()
            if may_give_up and near_origin and watch.stalled and not (converged.all() or out_of_time):
                out_of_time, status, may_give_up = may_give_up(), Status.STAGNATED, None

            basis = arnoldi.basis
            if (converged.all() and settled) or out_of_time:
                doubtful = basis.sketched or basis.checked or not basis.restartable
                with_vectors = self._request.return_eigenvectors or out_of_time
                pairs = extract(pencil, arnoldi, ritz, factor, with_vectors, measure or doubtful)
                if doubtful:
                    converged &= pairs.residuals <= self._tol + pairs.floors
                if converged.all() or out_of_time:
                    residuals = pairs.residuals if measure or doubtful else estimates
                    return Outcome(Status.CONVERGED if converged.all() else status, pairs, converged, residuals)
                del pairs
                self._start_again_safer(ritz, factor)
            elif basis.restartable and (ritz.hermitian or not basis.checked):
                self._restart(ritz, factor, int(converged.sum()))
            else:
                self._start_again_safer(ritz, factor)

    def _complete_cycle(self, steps_to_go: float) -> tuple[Ritz, NDArray[Any]]:
        """Fill the basis and analyse it, but stop short if the forecast of convergence proves right."""
        room = self._ncv - self.arnoldi.steps
        if self.arnoldi.steps >= self._request.k and steps_to_go < 0.8 * room:
            self._expand(self.arnoldi.steps + self._band * math.ceil(steps_to_go / self._band))
            ritz, factor = self._analyse()
            if self._converged(ritz).all() and not self._broke_down:
                return ritz, factor
        self._expand(self._ncv)
        return self._analyse()

    def _converged(self, ritz: Ritz) -> NDArray[np.bool_]:
        return (ritz.residuals <= self._targets(ritz))[ritz.ranking[: self._request.k]]

    def report(self, values: NDArray[Any], residuals: NDArray[Any], status: Status = Status.RUNNING) -> None:
        """Tell the monitors of the wanted pairs."""
        counts = self.arnoldi.iterations, self.arnoldi.operator.count
        self._session.report(*counts, residuals.max(), status, ritz_values=values, ritz_residuals=residuals)

    def _start(self, vectors: Any) -> None:
        self._locked, self._broke_down = 0, False
        self.arnoldi.start(vectors)

    def _expand(self, steps: int) -> bool:
        """Grow the basis, and tell whether this cycle has passed through an invariant subspace."""
        arnoldi = self.arnoldi
        while True:
            for _ in range(arnoldi.steps + self._band - arnoldi.basis.size):
                arnoldi.basis.append_random()
            # A basis that is exhausted early must still yield k Ritz pairs.
            exhausted = arnoldi.basis.exhausted and arnoldi.steps > self._request.k + 1
            if arnoldi.steps >= min(steps, self._ncv) or exhausted:
                return self._broke_down
            column = abs(arnoldi.step())
            self._broke_down = self._broke_down or column[-1] <= self._eps**0.5 * column.max()

    def _analyse(self) -> tuple[Ritz, NDArray[Any]]:
        # In the true inner product the projection of a Hermitian matrix is Hermitian, whatever built the basis.
        basis = self.arnoldi.basis
        wants_symmetry = self._request.hermitian and (self._pencil.weight is None or basis.weighted)
        true_factor = basis.true_factor() if wants_symmetry else None
        factor = basis.factor() if true_factor is None else true_factor
        projection = self.arnoldi.projection(factor)
        return Ritz(projection, self._locked, true_factor is not None, self._pencil.which), factor

    def _targets(self, ritz: Ritz) -> NDArray[np.float64]:
        """Return the estimate at which each pair counts as converged."""
        # The sketch may understate a residual, and the true one should pass at the first check.
        distorted = self.arnoldi.basis.sketched and not ritz.hermitian
        tol = max(self._tol / (2.5 if distorted else 1), self._eps)
        return np.maximum(tol * abs(ritz.values), self._eps * ritz.coupling_norm)

    def _restart(self, ritz: Ritz, factor: NDArray[Any], converged: int) -> None:
        # Half of the vectors that have not converged go on, and a few more than are wanted.
        k = self._request.k
        count = max(k + (ritz.steps - k) // 10, (ritz.steps + converged) // 2)
        keep = ritz.closed(ritz.ranking[:count])
        while keep.sum() >= ritz.steps:
            count -= 1
            keep = ritz.closed(ritz.ranking[:count])
        # What locking drops shows up in the residuals of all later pairs, so it must be well below their targets.
        wanted = ritz.ranking[:k]
        drop = max(float(self._targets(ritz)[wanted].min()) / (4 * k**0.5), self._eps * ritz.coupling_norm)
        lockable = ritz.closed(wanted[ritz.residuals[wanted] <= drop])
        restart = _RESTARTS[self._request.method](ritz, keep, lockable, drop)
        self.arnoldi.restart(restart.coordinates, factor, restart.projection * ritz.scale, restart.fixed)
        self._locked, self._broke_down = restart.locked, False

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
