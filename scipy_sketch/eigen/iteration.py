"""The restarted Arnoldi iteration behind `seigs` and `seigsh`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Mask, Reals, Rows, Vector
from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..orthogonalization.basis import Purpose
from ..orthogonalization.helpers.semiorthogonal import SemiorthogonalBasis
from ..orthogonalization.helpers.weighted import WeightedBasis
from ..session import Session
from ..validation import epsilon
from .ira import implicit_restart
from .krylov_schur import krylov_schur_restart
from .pencil import Pencil
from .plan import Geometry, Plan
from .ritz import Ritz
from .watch import ConvergenceWatch

_RESTARTS = {"krylov-schur": krylov_schur_restart, "ira": implicit_restart}


@dataclass
class Tally:
    """The work of a solve, through all its plans, and the most cycles that it may take."""

    limit: int
    cycles: int = 0
    steps: int = 0
    products: int = 0


class Iteration:
    """Cycles of Arnoldi steps and restarts on one pencil."""

    def __init__(self, session: Session, pencil: Pencil, plan: Plan, tally: Tally) -> None:
        self.session, self.pencil, self.plan, self.tally = session, pencil, plan, tally
        request, self._eps = pencil.request, epsilon(session.dtype)
        self.tol, self._band = max(request.tol, self._eps), min(request.block_size, session.space.dimension)
        # Without symmetry to keep, a slightly oblique projection serves as well as an orthogonal one.
        slack = 0.0 if request.hermitian else self._eps**0.5
        basis = session.basis(plan.ncv + self._band, Purpose.ORTHONORMAL, band=self._band, tolerance=slack)
        if plan.geometry is Geometry.WEIGHTED and pencil.weight is not None:
            basis = WeightedBasis(basis.spec, pencil.weight)
        elif plan.geometry is Geometry.LANCZOS:
            basis = SemiorthogonalBasis(basis.spec, self.tol / 10)
        self.arnoldi = Arnoldi(pencil.operator, basis)
        self._symmetric = request.hermitian and (pencil.weight is None or plan.geometry is Geometry.WEIGHTED)
        self.watch, self._locked, self._broke_down = ConvergenceWatch(), 0, False

    def start(self, vectors: Sequence[Vector] | Rows) -> None:
        """Begin from some vectors, which random ones bring up to a block."""
        self.watch, self._locked, self._broke_down = ConvergenceWatch(), 0, False
        self.arnoldi.start(vectors)
        if len(vectors) and self._expand(self.plan.ncv) and self.plan.ncv < self.session.space.dimension:
            self.start([])  # the pairs of an invariant subspace would pass for converged before better ones show

    def converge(self, give_up: Callable[[Ritz], object]) -> tuple[Status, Ritz]:
        """Expand, project and restart until the estimates of the wanted pairs meet their targets."""
        before = np.empty(0)
        while True:
            ritz = self._run_cycle()
            self._report(ritz)
            # After a breakdown, fresh directions may hold more copies of the wanted values.
            sizes = np.sort(abs(ritz.values[ritz.wanted]))
            settled = len(before) and np.allclose(before, sizes, 0, self.tol**0.5 * sizes[-1])
            if self.converged(ritz).all() and (settled or not self._broke_down or self.arnoldi.invariant):
                return Status.CONVERGED, ritz
            if self.session.stopped or self.tally.cycles >= self.tally.limit:
                return Status.STOPPED if self.session.stopped else Status.MAX_ITERATIONS, ritz
            if give_up(ritz):
                return Status.STAGNATED, ritz
            if not self._restart(ritz):
                self.start_again_safer(ritz)
            before = sizes

    def converged(self, ritz: Ritz) -> Mask:
        """Tell which of the wanted pairs meet their targets."""
        return ritz.residuals[ritz.wanted] <= self._targets(ritz)

    def estimates(self, ritz: Ritz) -> Reals:
        """Return the relative residuals of the wanted pairs, as the projection gives them."""
        least = self._eps ** (2 / 3) * ritz.norm or 1.0
        return ritz.residuals[ritz.wanted] / np.maximum(abs(ritz.values[ritz.wanted]), least)

    def start_again_safer(self, ritz: Ritz) -> None:
        """Drop a decomposition that cannot be trusted, and begin from blends of its wanted Ritz vectors."""
        wanted = ritz.vectors[:, ritz.wanted]
        blends = wanted @ self.session.shared_generator().standard_normal((len(ritz.wanted), self._band))
        vectors = self.arnoldi.combine(
            blends if self.session.dtype.kind == "c" else blends.real + blends.imag, ritz.factor
        )
        self.arnoldi.harden()
        self._symmetric &= self.pencil.weight is None
        self.start(vectors)

    def _run_cycle(self) -> Ritz:
        """Fill the basis and analyse it, but stop short if the forecast of convergence proves right."""
        steps = self.arnoldi.steps + self.watch.steps_to_go() + 2
        if self.pencil.request.k <= self.arnoldi.steps and steps < self.plan.ncv - 2:
            self._expand(math.ceil(steps))
            ritz = self._analyse()
            if self.converged(ritz).all() and not self._broke_down:
                return ritz
        self._expand(self.plan.ncv)
        return self._analyse()

    def _expand(self, steps: int) -> bool:
        """Grow the basis, and tell whether this cycle has passed through an invariant subspace."""
        arnoldi, products = self.arnoldi, self.pencil.operator.count
        while True:
            for _ in range(arnoldi.steps + self._band - arnoldi.basis.size):
                arnoldi.basis.append_random()
            # A basis that is exhausted early must still yield k Ritz pairs.
            if arnoldi.steps >= steps or (arnoldi.basis.exhausted and arnoldi.steps > self.pencil.request.k + 1):
                self.tally.products += self.pencil.operator.count - products
                return self._broke_down
            column = abs(arnoldi.step())
            self.tally.steps += 1
            self._broke_down = self._broke_down or column[-1] <= self._eps**0.5 * column.max()

    def _analyse(self) -> Ritz:
        # In the true inner product the projection of a Hermitian matrix is Hermitian, whatever built the basis.
        true_factor = self.arnoldi.basis.true_factor() if self._symmetric else None
        factor = self.arnoldi.basis.factor() if true_factor is None else true_factor
        ritz = Ritz(
            self.arnoldi.projection(factor), factor, self._locked, true_factor is not None, self.pencil.selection
        )
        self.watch.note(self.tally.steps, ritz.residuals[ritz.wanted] / self._targets(ritz))
        return ritz

    def _report(self, ritz: Ritz) -> None:
        self.tally.cycles += 1
        if self.session.monitored:
            values, residuals = self.pencil.eigenvalues(ritz.values[ritz.wanted]), self.estimates(ritz)
            counts = self.tally.steps, self.tally.products
            self.session.report(*counts, residuals.max(), ritz_values=values, ritz_residuals=residuals)

    def _targets(self, ritz: Ritz) -> Reals:
        # A sketch may understate a residual, and the true one should pass at the first check.
        tol = max(self.tol / (1 if ritz.hermitian else self.arnoldi.basis.distortion), self._eps)
        return np.maximum(tol * abs(ritz.values[ritz.wanted]), self._eps * ritz.coupling_norm)

    def _restart(self, ritz: Ritz) -> bool:
        """Keep half of the vectors that have not converged, and a few more than are wanted; if the basis can."""
        if self._symmetric and not ritz.hermitian:
            return False
        wanted, k = ritz.wanted, len(ritz.wanted)
        count = max(k + (ritz.steps - k) // 10, (ritz.steps + int(self.converged(ritz).sum())) // 2)
        while (keep := ritz.closed(ritz.ranking[:count])).all():
            count -= 1
        # What locking drops shows up in the residuals of all later pairs, so it must be well below their targets.
        drop = max(float(self._targets(ritz).min()) / (4 * k**0.5), self._eps * ritz.coupling_norm)
        lockable = ritz.closed(wanted[ritz.residuals[wanted] <= drop])
        restart = _RESTARTS[self.pencil.request.method](ritz, keep, lockable, drop)
        self._locked, self._broke_down = restart.locked, False
        return self.arnoldi.restart(restart.coordinates, ritz.factor, restart.projection * ritz.scale, restart.fixed)
