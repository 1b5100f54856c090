"""The restarted Arnoldi iteration behind `seigs` and `seigsh`."""

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..aliases import Indices, Mask, Reals, Rows, Small, Vector
from ..krylov.arnoldi import Arnoldi
from ..krylov.certificate import Amplification
from ..monitoring import Status
from ..orthogonalization.basis import Basis, Purpose
from ..orthogonalization.cgs2 import TwiceClassicalBasis
from ..orthogonalization.helpers.hermitian import LocalFirstBasis
from ..orthogonalization.helpers.weighted import WeightedBasis
from ..session import Session
from ..validation import epsilon
from .grading import Grading
from .ira import implicit_restart
from .krylov_schur import krylov_schur_restart
from .pencil import Pencil
from .ritz import Ritz
from .stage import ROOM, Geometry, Stage
from .watch import ConvergenceWatch

_RESTARTS = {"krylov-schur": krylov_schur_restart, "ira": implicit_restart}
#: Convergence speeds up as it goes, so a look comes after this share of the steps that are forecast.
_EARLY = 0.8
#: The strides to the first look, when nothing can be forecast yet, and the fewest steps to it from a random start.
_BLIND_STRIDES, _BLIND_STEPS = 3, 12


class Tally:
    """The work of a solve through all its stages, and the most cycles that it may take."""

    def __init__(self, limit: int) -> None:
        self.limit = self._allowance = limit
        self.cycles = self.steps = self.products = 0

    def renew(self, most: float = math.inf) -> None:
        """Give a new attempt all the cycles that the caller allows, or at most this many."""
        self.limit = self.cycles + int(min(self._allowance, most))


class Iteration:
    """Cycles of Arnoldi steps and restarts on one pencil. With ``origin``, only a search begins from anything else.

    Attributes
    ----------
    amplification : Amplification or None
        What has become of the start, if that was one random vector.
    """

    def __init__(self, session: Session, pencil: Pencil, stage: Stage, tally: Tally, origin: Vector | None) -> None:
        self.session, self.pencil, self.stage, self.tally = session, pencil, stage, tally
        request, self._eps = pencil.request, epsilon(session.dtype)
        # A residual may grow by the spread of the units on its way back.
        spread = 1.0 if pencil.units is None else session.space.largest(1 / pencil.units)
        self.tol, self._band = max(request.tol / spread, self._eps), min(request.block_size, session.space.dimension)
        self._weighted, self._origin = stage.geometry is Geometry.WEIGHTED, origin
        self._trusts_symmetry = request.hermitian and stage.geometry is not Geometry.PLAINEST
        self.arnoldi = Arnoldi(pencil.operator, self._new_basis())
        self.watch, self.grading = ConvergenceWatch(tally.steps), Grading(pencil, stage)
        self.amplification: Amplification | None = None
        self._locked, self._products = 0, tally.products
        self._ritz: Ritz | None = None

    def start(self, vectors: Sequence[Vector] | Rows) -> None:
        """Begin from some vectors, which random ones bring up to a block."""
        self.arnoldi.start(vectors)
        self._note_start(np.empty(0), is_random=not len(vectors))

    def converge(
        self, give_up: Callable[[Ritz], object], doubt: Callable[[Ritz], float] | None = None
    ) -> tuple[Status, Ritz]:
        """Go on until the wanted pairs meet their targets, and ``doubt`` lacks no more digits."""
        while True:
            ritz = self._ritz = self._ritz or self._look()
            if (start := self.grading.better_start(ritz, self.arnoldi)) is not None:
                self._start_in_natural_units(start)
                continue
            if (dominant := self.grading.dominant(ritz, self.arnoldi, self.tol)) is not None:
                self._deflate(ritz, *dominant)
                continue
            lacking = self.lacking(ritz) or (doubt(ritz) if doubt else 0)
            self.watch.note(self.tally.steps, lacking)
            if lacking <= 0:
                return Status.CONVERGED, ritz
            self._ritz = None
            if ritz.steps < self.stage.ncv and not self.arnoldi.basis.exhausted:
                continue
            self._report(ritz)
            if self.session.stopped or self.tally.cycles >= self.tally.limit:
                return Status.STOPPED if self.session.stopped else Status.MAX_ITERATIONS, ritz
            if give_up(ritz):
                return Status.STAGNATED, ritz
            if not self._restart(ritz):
                self._start_again_safer(ritz)

    def targets(self, ritz: Ritz, indices: Indices) -> Reals:
        """Return the estimates at which some pairs count as converged."""
        # A sketch may understate a residual, and the true one should pass at the first check.
        tol = max(self.tol / (1 if ritz.hermitian else self.arnoldi.basis.distortion), self._eps)
        return np.maximum(self.pencil.targets(ritz.values[indices], tol), self._eps * ritz.floor)

    def converged(self, ritz: Ritz, indices: Indices) -> Mask:
        """Tell which of some pairs meet their targets."""
        return ritz.residuals[indices] <= self.targets(ritz, indices)

    def lacking(self, ritz: Ritz) -> float:
        """Return the digits by which the worst of the wanted pairs misses its target."""
        return math.log10(np.fmax.reduce(ritz.residuals[ritz.wanted] / self.targets(ritz, ritz.wanted), initial=1))

    def estimates(self, ritz: Ritz) -> Reals:
        """Return the relative residuals of the wanted pairs, as the projection gives them."""
        least = self._eps ** (2 / 3) * ritz.norm or 1.0
        return ritz.residuals[ritz.wanted] / np.maximum(abs(ritz.values[ritz.wanted]), least)

    def schur_vectors(self, ritz: Ritz) -> Rows:
        """Return a basis of the wanted vectors, which is real if the problem is."""
        return self.arnoldi.combine(ritz.leading(ritz.closed(ritz.wanted))[0], ritz.factor)

    def stepping(self) -> contextlib.AbstractContextManager[None]:
        """Let BLAS have its threads if it does the products. Outside, its two copies would spin against each other."""
        return self.session.blas_threads() if self.stage.frees_blas else contextlib.nullcontext()

    def count_products(self) -> None:
        """Bring the tally up to date."""
        self.tally.products = self._products + self.pencil.products

    def shrink(self, ritz: Ritz, count: int) -> Ritz:
        """Return the analysis of a basis that keeps only this many of the best Ritz vectors."""
        if count < ritz.steps and self._restart(ritz, count):
            ritz = self._ritz = self._analyse(self.arnoldi.steps)
        return ritz

    def search_anew(self, ritz: Ritz) -> None:
        """Lock the wanted pairs, and go on from one random vector."""
        keep = ritz.closed(ritz.wanted) | self.grading.outliers(ritz)
        U, T = ritz.leading(keep)
        coordinates = np.vstack([U, np.zeros((len(ritz.projection) - ritz.steps, len(T)))])
        if not self.arnoldi.restart(coordinates, ritz.factor, T * ritz.scale, 0):
            self._start_exactly_from(self.arnoldi.combine(U, ritz.factor), T * ritz.scale)
        self._band, self.stage = 1, self.stage.with_room_beside(len(T))
        self._note_start(ritz.values[keep], is_random=True)

    def steps_until(self, is_enough: Callable[[Small], bool]) -> Small | None:
        """Step without a look until a new column is enough. Return the new Ritz values, or None if it never is."""
        arnoldi, locked, enough = self.arnoldi, self._locked, False
        if arnoldi.invariant:
            arnoldi.basis.append_random()
        with self.stepping():
            while not enough and arnoldi.can_step and arnoldi.steps < self.stage.capacity:
                self.tally.steps += 1
                enough = is_enough(arnoldi.step())
        self.stage = self.stage._replace(ncv=max(self.stage.ncv, arnoldi.steps))
        return np.linalg.eigvals(arnoldi.L[locked : arnoldi.steps, locked:]) if enough else None

    def locked_pairs(self) -> Ritz:
        """Return the analysis of the locked part alone."""
        return self._analyse(self._locked)

    def _start_again_safer(self, ritz: Ritz) -> None:
        """Drop a decomposition that cannot be trusted, and begin from blends of its wanted Ritz vectors."""
        wanted = ritz.vectors[:, ritz.wanted]
        blends = wanted @ self.session.shared_generator().standard_normal((len(ritz.wanted), self._band))
        blends = blends if self.session.dtype.kind == "c" else blends.real + blends.imag
        vectors = self.arnoldi.combine(blends, ritz.factor)
        self._trusts_symmetry &= self.arnoldi.harden()
        self._weighted = False
        self.start(vectors)

    def _new_basis(self) -> Basis:
        # Without symmetry to keep, a slightly oblique projection serves as well as an orthogonal one.
        slack, stage = 0.0 if self.pencil.request.hermitian else self._eps**0.5, self.stage
        size, options = stage.capacity + self._band, {"band": self._band, "tolerance": slack}
        if stage.geometry is Geometry.AS_NAMED:
            return self.session.basis(size, Purpose.ORTHONORMAL, **options)
        spec = self.session.basis_spec(size, Purpose.ORTHONORMAL, **options)
        if self._weighted and self.pencil.weight is not None:
            return WeightedBasis(spec, self.pencil.weight)
        return TwiceClassicalBasis(spec) if stage.geometry is Geometry.PLAINEST else LocalFirstBasis(spec)

    @property
    def _symmetric(self) -> bool:
        return self._trusts_symmetry and (self._weighted or self.pencil.weight is None)

    def _note_start(self, locked: Small, is_random: bool) -> None:
        self._locked, self._ritz, self.watch = self.arnoldi.steps, None, ConvergenceWatch(self.tally.steps)
        if len(locked) and is_random and (start := self.grading.natural_vector(self.session.generator)) is not None:
            self.arnoldi.basis.append(start)
        self.amplification = Amplification(locked) if is_random and self._band == 1 else None

    def _look(self) -> Ritz:
        """Take steps until convergence may be near or the basis is full, and analyse the projection."""
        stride, ncv, steps = self.stage.stride, self.stage.ncv, self.arnoldi.steps
        blind = max(_BLIND_STRIDES * stride, _BLIND_STEPS * (self.amplification is not None), self.watch.steps // 2)
        ahead = max(min(_EARLY * self.watch.steps_to_go(), blind), stride, self.pencil.selection.k + 2 - steps)
        with self.stepping():
            self._expand(ncv if steps + ahead + stride / 2 > ncv else steps + math.ceil(ahead))
        return self._analyse(self.arnoldi.steps)

    def _analyse(self, steps: int) -> Ritz:
        # In the true inner product the projection of a Hermitian matrix is Hermitian, whatever built the basis.
        true_factor = self.arnoldi.basis.true_factor() if self._symmetric else None
        factor = self.arnoldi.basis.factor() if true_factor is None else true_factor
        projection = self.arnoldi.projection(factor)[: steps + self._band, :steps]
        hermitian = true_factor is not None
        if hermitian and self.stage.sigma is not None and steps > self._locked:
            # The computed inverse of an all but singular matrix is not, until its null space is locked.
            active = projection[self._locked : steps, self._locked :]
            hermitian = bool(abs(active - active.conj().T).max() <= self._eps**0.25 * abs(active).max())
        return Ritz(projection, factor, self._locked, hermitian, self.pencil.selection)

    def _expand(self, steps: int) -> None:
        arnoldi, first, least = self.arnoldi, self.arnoldi.steps, self.pencil.selection.k + 2
        while True:
            for _ in range(arnoldi.steps + self._band - arnoldi.basis.size):
                arnoldi.basis.append_random()
            # A basis that is exhausted early must still yield k Ritz pairs.
            if arnoldi.steps >= steps or (arnoldi.basis.exhausted and arnoldi.steps >= least):
                break
            arnoldi.step()
        self.tally.steps += arnoldi.steps - first

    def _report(self, ritz: Ritz) -> None:
        self.tally.cycles += 1
        if self.session.monitored:
            self.count_products()
            k, counts = self.pencil.request.k, (self.tally.steps, self.tally.products)
            values, residuals = self.pencil.eigenvalues(ritz.values[ritz.wanted[:k]]), self.estimates(ritz)[:k]
            self.session.report(*counts, residuals.max(), ritz_values=values, ritz_residuals=residuals)

    def _restart(self, ritz: Ritz, count: int = 0) -> bool:
        """Keep half of the vectors that have not converged, and a few more than are wanted; if the basis can."""
        if self._symmetric and not ritz.hermitian:
            return False
        wanted, k, targets = ritz.wanted, len(ritz.wanted), self.targets(ritz, ritz.wanted)
        outliers, residuals = self.grading.outliers(ritz), ritz.residuals[wanted]
        count = count or max(
            k + (ritz.steps - k) // 10, (ritz.steps + int(np.count_nonzero(residuals <= targets))) // 2
        )
        while (keep := ritz.closed(ritz.ranking[:count]) | outliers).all():
            count -= 1
        # What locking drops shows up in the residuals of all later pairs, so it must be well below their targets.
        drop = max(float(targets.min()) / (4 * k**0.5), self._eps * ritz.floor)
        restart = _RESTARTS[self.pencil.request.method](ritz, keep, ritz.closed(wanted[residuals <= drop]), drop)
        if self.amplification and restart.projection.shape[1] == np.count_nonzero(keep):
            self.amplification.note_restart(ritz.subdiagonal, ritz.values[~keep])
        else:
            self.amplification = None
        self._locked = restart.locked
        return self.arnoldi.restart(restart.coordinates, ritz.factor, restart.projection * ritz.scale, restart.fixed)

    def _start_in_natural_units(self, start: Vector) -> None:
        # In bad units, the longer a basis is, the worse its projection is scaled.
        ncv = self.pencil.request.basis_length(self.session.space.dimension)
        self.stage = self.stage._replace(
            ncv=ncv, capacity=min(self.stage.capacity, max(ncv, self.pencil.selection.k + ROOM))
        )
        self.arnoldi.start([start])
        self._note_start(np.empty(0), is_random=self.amplification is not None and not self.grading.may_want_zero)

    def _deflate(self, ritz: Ritz, rows: Rows, projection: Small) -> None:
        """Keep only the dominant pairs, since their rounding errors have spoilt the rest."""
        self._start_exactly_from(rows, projection)
        self.stage = self.stage.with_room_beside(len(rows))
        if self._origin is not None:
            self.arnoldi.basis.append(self._origin)
        self._note_start(np.linalg.eigvals(projection / ritz.scale) * ritz.scale, is_random=self._origin is None)

    def _start_exactly_from(self, rows: Rows, projection: Small) -> None:
        while not self._weighted and self.arnoldi.harden():
            pass
        self.arnoldi.start_invariant(rows, projection)
