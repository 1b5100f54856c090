"""The restarted Arnoldi iteration behind `seigs` and `seigsh`, with a sketch as by de Damas and Grigori (2025).

The operator maps the basis into itself and the next block. Locking changes that relation by less than the tolerance.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..aliases import Indices, Mask, Reals, Rows, Small, Vector
from ..krylov.arnoldi import Arnoldi, to_weights
from ..krylov.certificate import UNEVENNESS, Amplification, Complement, has_none_beyond
from ..orthogonalization.basis import Basis, Purpose
from ..orthogonalization.cgs2 import TwiceClassicalBasis
from ..orthogonalization.helpers.iterated import IteratedBasis
from ..orthogonalization.helpers.weighted import WeightedBasis
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from .attempt import Attempt, Orthogonalization
from .dominant import AFFORDABLE_LOSS, dominant_pairs, product_noise, sharpen
from .filters.base import Filtered
from .ira import implicit_restart
from .iteration import ROOM, Iteration, Work
from .krylov_schur import krylov_schur_restart
from .ritz import SchurRitz
from .selection import Selection
from .transformations import Transformation

_RESTARTS = {"krylov-schur": krylov_schur_restart, "ira": implicit_restart}


class ArnoldiIteration(Iteration[SchurRitz]):
    """Iterates the operator of a transformation, or a filter of it.

    With ``origin``, only a search for missed values begins from anything else.
    """

    def __init__(
        self,
        session: Session,
        work: Work,
        attempt: Attempt,
        selection: Selection,
        transformation: Transformation,
        filtered: Filtered | None,
        origin: Vector | None,
    ) -> None:
        request = transformation.request
        if filtered is not None:
            selection = selection._replace(which=filtered.filter.which or selection.which)
        super().__init__(session, work, attempt.schedule, selection, session.space.dimension)
        self.transformation, self.filtered = transformation, filtered
        self._attempt, self._request, self._origin = attempt, request, origin
        self._eps = epsilon(session.dtype)
        self.tol = max(request.tol / transformation.scaling.spread, self._eps)
        self._band = min(request.block_size, self.dimension)
        self._is_weighted = attempt.orthogonalization is Orthogonalization.WEIGHTED
        self._trusts_symmetry = request.hermitian and attempt.orthogonalization is not Orthogonalization.PLAINEST
        self.unevenness = UNEVENNESS if self._is_weighted else 1
        self.arnoldi = Arnoldi((filtered or transformation).operator, self._new_basis())
        self._locked = 0
        # Without symmetry, an inverse maps a vector orthogonal to its dominant pair right back onto that.
        self._locks_dominant = request.hermitian or not transformation.can_move_shift
        #: Locked pairs from this size must stay even if they are not wanted, or they would grow back.
        self._least_dominant = math.inf

    def start(self, vectors: Sequence[Vector] | Rows) -> None:
        """Begin from some vectors, which random ones bring up to a block."""
        self.arnoldi.start(vectors)
        self._begin_beside(np.empty(0), is_random=not len(vectors))

    def widen(self) -> bool:
        """Want all values of a filter that may stand for wanted ones, given converged pairs. Tell if those are more."""
        filtered, ritz = self.filtered, self.ritz
        if filtered is None:
            return False

        def values() -> Small:
            return filtered.rayleigh_ritz(self.schur_vectors()[0])[0]

        self.selection = filtered.filter.widened(self.selection, filtered.selection, values, self._eps)
        before = len(ritz.wanted)
        ritz.wanted = ritz.ranking[: self.selection.count(ritz.values)]
        return len(ritz.wanted) > before

    def schur_vectors(self) -> tuple[Rows, Small, Small]:
        """Return a basis of the wanted vectors, which is real if the problem is, with its coordinates and its T."""
        U, T = self.ritz.leading(self.ritz.closed(self.ritz.wanted))
        return self.arnoldi.combine(U, self.ritz.factor), U, T

    def targets(self, indices: Indices) -> Reals:
        theta = self.ritz.values[indices]
        # A sketch may understate a residual, and the true one should pass at the first check.
        tol = max(self.tol / (1 if self.ritz.hermitian else self.arnoldi.basis.distortion), self._eps)
        tolerances = (self.filtered.filter if self.filtered else self.transformation).tolerances(theta, tol)
        return np.maximum(tolerances, self._eps * np.maximum(abs(theta), self.ritz.floor))

    def resolution(self, value: complex) -> float:
        return self._eps ** (2 / 3) * abs(value) + MANY_ROUNDINGS * self._eps * self.ritz.active_norm

    def has_none_beyond(self, limit: float, side: int, most_steps: int) -> bool:
        """Deflate the unconverged Ritz vectors too, which moves the rest of the spectrum far from the limit.

        What remains is the Schur complement of those vectors in A - limit, so it has an eigenvalue beyond the limit
        exactly if A has another.
        """
        if not self._attempt.tests_by_lanczos:
            return False
        ritz, rows = self.ritz, self.arnoldi.rows
        orthonormal = to_weights(np.eye(len(rows)), ritz.factor)
        old = orthonormal[:, : ritz.steps]
        following = orthonormal[:, ritz.steps :]
        others = ritz.ranking[len(ritz.wanted) :]
        vectors = ritz.vectors[:, others]
        resolvent = vectors * (ritz.scale / (limit - ritz.values[others])) @ vectors.conj().T
        feedback = following @ ritz.projection[ritz.steps :] @ resolvent @ old.conj().T
        found = Complement(rows, old @ old.conj().T, feedback, self.transformation.weight)
        with self.session.blas_threads(self._attempt.frees_blas):
            return has_none_beyond(self.arnoldi.operator, found, limit, side, self.session.generator(), most_steps)

    def search_anew(self) -> None:
        ritz = self.ritz
        keep = ritz.closed(ritz.wanted) | self._locked_dominant()
        U, T = ritz.leading(keep)
        coordinates = np.vstack([U, np.zeros((len(ritz.projection) - ritz.steps, len(T)))])
        if not self.arnoldi.restart(coordinates, ritz.factor, T * ritz.scale, 0):
            self._start_exactly_from(self.arnoldi.combine(U, ritz.factor), T * ritz.scale)
        self._band = 1
        self._begin_beside(ritz.values[keep], is_random=True)

    @property
    def _steps(self) -> int:
        return self.arnoldi.steps

    def _is_full(self) -> bool:
        return super()._is_full() or self.arnoldi.basis.exhausted

    def _expand(self, steps: int) -> SchurRitz:
        arnoldi = self.arnoldi
        with self.session.blas_threads(self._attempt.frees_blas):
            while True:
                for _ in range(arnoldi.steps + self._band - arnoldi.basis.size):
                    arnoldi.basis.append_random()
                # A basis that is exhausted early must still yield k Ritz pairs.
                if arnoldi.steps >= steps or (arnoldi.basis.exhausted and arnoldi.steps >= self.selection.k + 2):
                    break
                arnoldi.step()
                self.work.steps += 1
        # In the true inner product the projection of a Hermitian matrix is Hermitian, whatever built the basis.
        true_factor = arnoldi.basis.true_factor() if self._is_symmetric else None
        factor = arnoldi.basis.factor() if true_factor is None else true_factor
        projection = arnoldi.projection(factor)[: arnoldi.steps + self._band]
        if self.amplification:
            self.amplification.note_steps(projection.diagonal(-1))
        hermitian = true_factor is not None
        if hermitian and self._attempt.sigma is not None and arnoldi.steps > self._locked:
            # The computed inverse of an all but singular matrix is not, until its null space is locked.
            active = projection[self._locked : arnoldi.steps, self._locked :]
            hermitian = bool(abs(active - active.conj().T).max() <= self._eps**0.25 * abs(active).max())
        return SchurRitz(projection, factor, self._locked, hermitian, self.selection)

    def _restart(self, count: int) -> None:
        if self.cycles >= self._attempt.grows_after:
            self.length = self._attempt.capacity
        if (self.ritz.hermitian or not self._is_symmetric) and self._compress(count):
            self._advance()
            return
        # The decomposition cannot be trusted, so it begins again from blends of its wanted Ritz vectors.
        wanted = self.ritz.vectors[:, self.ritz.wanted]
        blends = wanted @ self.session.shared_generator().standard_normal((wanted.shape[1], self._band))
        blends = blends if self.session.dtype.kind == "c" else blends.real + blends.imag
        vectors = self.arnoldi.combine(blends, self.ritz.factor)
        self._trusts_symmetry &= self.arnoldi.fall_back()
        self._is_weighted = False
        self.start(vectors)

    def _compress(self, count: int) -> bool:
        """Restart with the best Ritz vectors, and tell whether the basis could."""
        ritz, wanted = self.ritz, self.ritz.wanted
        while (keep := ritz.closed(ritz.ranking[:count]) | self._locked_dominant()).all():
            count -= 1
        # What locking drops shows up in the residuals of all later pairs, so it must be well below their targets.
        drop = max(float(self.targets(wanted).min()) / (4 * len(wanted) ** 0.5), self._eps * ritz.floor)
        lockable = ritz.closed(wanted[ritz.residuals[wanted] <= drop])
        restart = _RESTARTS[self._attempt.method](ritz, keep, lockable, drop)
        if self.amplification and restart.projection.shape[1] == np.count_nonzero(keep):
            self.amplification.note_restart(restart.projection.shape[1], ritz.values[~keep])
        else:
            self.amplification = None
        self._locked = restart.locked
        return self.arnoldi.restart(restart.coordinates, ritz.factor, restart.projection * ritz.scale, restart.fixed)

    def _lock_dominant(self) -> bool:
        ritz, operator = self.ritz, self.arnoldi.operator
        new = dominant_pairs(ritz, self.tol, self._eps) if self._locks_dominant else None
        if new is None:
            return False
        old = np.arange(ritz.steps) < ritz.locked
        U, T = ritz.leading(old | new, old)
        rows = self.arnoldi.combine(U, ritz.factor)
        sizes = abs(ritz.values)
        least = ritz.vectors[:, ritz.wanted[sizes[ritz.wanted].argmin()]]
        least = self.arnoldi.combine(least if operator.dtype.kind == "c" else least.real + least.imag, ritz.factor)
        noise = product_noise(operator, self.transformation.weight, least, rows)
        unwanted = np.count_nonzero((old | new) & ~ritz.closed(ritz.wanted))
        has_room = 2 * unwanted <= self._attempt.capacity - self.selection.k
        is_worth_it = has_room and noise <= self._eps ** (1 + AFFORDABLE_LOSS) * sizes[new].max()
        weight = self.transformation.weight if self._is_weighted else None
        self._locks_dominant = bool(is_worth_it) and sharpen(operator, weight, rows, T * ritz.scale, ritz.locked)
        if not self._locks_dominant:
            return False
        self._least_dominant = min(self._least_dominant, sizes[new].min() / 2)
        self._start_exactly_from(rows, T * ritz.scale)
        if self._origin is not None:
            self.arnoldi.basis.append(self._origin)
        self._begin_beside(np.linalg.eigvals(T) * ritz.scale, is_random=self._origin is None)
        return True

    def _locked_dominant(self) -> Mask:
        return (np.arange(self.ritz.steps) < self.ritz.locked) & (abs(self.ritz.values) >= self._least_dominant)

    def wanted_values(self) -> Small:
        theta = self.ritz.values[self.ritz.wanted[: self._request.k]]
        return self.transformation.eigenvalues(self.filtered.filter.preimages(theta) if self.filtered else theta)

    def _begin_beside(self, locked: Small, is_random: bool) -> None:
        self._locked = self.arnoldi.steps
        if self._locked:
            self.length = min(max(self.length, self._locked + ROOM), self._attempt.capacity)
        self._begin(Amplification(locked) if is_random and self._band == 1 else None)

    def _start_exactly_from(self, rows: Rows, projection: Small) -> None:
        while not self._is_weighted and self.arnoldi.fall_back():
            pass
        self.arnoldi.start_invariant(rows, projection)

    def _new_basis(self) -> Basis:
        kind, weight = self._attempt.orthogonalization, self.transformation.weight
        size = self._attempt.capacity + self._band
        # Without symmetry to keep, a slightly oblique projection serves as well as an orthogonal one.
        options = {"band": self._band, "tolerance": 0.0 if self._request.hermitian else self._eps**0.5}
        if kind is Orthogonalization.AS_NAMED:
            return self.session.basis(size, Purpose.ORTHONORMAL, **options)
        spec = self.session.basis_spec(size, Purpose.ORTHONORMAL, **options)
        if self._is_weighted and weight is not None:
            return WeightedBasis(spec, weight, 2 * self._band if self._request.hermitian else 0)
        is_plainest = kind is Orthogonalization.PLAINEST
        return TwiceClassicalBasis(spec) if is_plainest else IteratedBasis(spec, window=2 * self._band)

    @property
    def _is_symmetric(self) -> bool:
        return self._trusts_symmetry and (self._is_weighted or self.transformation.weight is None)
