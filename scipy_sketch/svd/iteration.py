"""The eigensolvers' loop over a bidiagonalization (Golub and Kahan, 1965). Its Ritz values are singular values."""

import sys
from typing import NamedTuple

import numpy as np

from ..aliases import Indices, Reals, Rows, Small, Vector
from ..eigen.iteration import Iteration, Schedule, Work
from ..eigen.ritz import Ritz
from ..eigen.selection import Selection
from ..krylov.certificate import Amplification, has_none_beyond
from ..krylov.golub_kahan import Bidiagonalization, ProjectedSVD
from ..krylov.left_side import LeftSide, OneSided, Orthogonalized
from ..orthogonalization.basis import Purpose
from ..orthogonalization.helpers.iterated import IteratedBasis
from ..orthogonalization.registry import Strategy, orthonormal_as_stored
from ..rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon
from ..session import Session
from ..sketches.drawing import SketchOptions
from .transformations import Plain

# One start takes values down to this power of eps times its largest. They keep the other digits.
_DIGITS_OF_A_START = 0.25
# No residual is asked to fall below this many roundings of the largest value.
_FLOOR = FEW_ROUNDINGS / 4


class Found(NamedTuple):
    """Singular values and their right vectors."""

    values: Reals
    rows: Rows


class GolubKahanIteration(Iteration[Ritz]):
    """Finds the largest singular values of a map, or the smallest, as the selection is "LA" or "SA".

    The left vectors are orthogonalized by the strategy ``left``, or not at all. With ``origin``, no start is random.
    """

    _decomposition: Bidiagonalization
    _svd: ProjectedSVD
    _reports_every_test = True

    def __init__(
        self,
        session: Session,
        work: Work,
        schedule: Schedule,
        selection: Selection,
        transformation: Plain,
        tolerance: float,
        left: Strategy | None,
        origin: Vector | None,
    ) -> None:
        self.transformation = transformation
        self._operator = transformation.operator
        super().__init__(session, work, schedule, selection, self._operator.domain.dimension)
        self._tolerance, self._left, self._origin = tolerance, left, origin
        self._eps = epsilon(self._operator.dtype)
        #: The largest Ritz value so far.
        self.norm = 0.0
        self._locked_values = np.empty(0)

    def start(self, vector: Vector | None, locked: Found | None = None) -> None:
        """Begin from a vector or at random, and orthogonally to some triplets."""
        session, A = self.session, self._operator
        self._locked_values = np.empty(0) if locked is None else locked.values
        count = len(self._locked_values)
        self.length = min(self._schedule.length + count, self.dimension)
        # The caller's sketch is for the left side.
        layout = {"space": A.domain, "dtype": A.dtype, "sketches": SketchOptions("auto", None, session.generator)}
        right = IteratedBasis(session.basis_spec(self.length + 1, Purpose.ORTHONORMAL, **layout))
        if locked is not None and count:
            right.extend(locked.rows, fill=True)
        side: LeftSide
        if self._left is None:
            side = OneSided(A, self.length - count)
        else:
            left = self._left(session.basis_spec(self.length - count, Purpose.ORTHONORMAL))
            # A search for missed values must keep its start through restarts.
            side = Orthogonalized(A, orthonormal_as_stored(left) if count else left)
        start = A.domain.random(session.generator(), A.dtype) if vector is None else vector
        self._decomposition = Bidiagonalization(right, side, start)
        self._begin(Amplification(self._locked_values, squares=True) if vector is None else None)

    def found(self, indices: Indices) -> Found:
        """Return some of the Ritz values with their right vectors."""
        return Found(self.ritz.values[indices], self._decomposition.right_vectors(self._svd, indices))

    def targets(self, indices: Indices) -> Reals:
        # An error in a large triplet would show among the small ones, so all are held to the smallest.
        least = self.ritz.values[self.ritz.wanted].min()
        allowed = (self._tolerance + self.transformation.uncertainty * least) * least
        return np.full(len(indices), max(allowed, _FLOOR * self._eps * self._svd.values[0], sys.float_info.min))

    def resolution(self, value: complex) -> float:
        return self._eps ** (2 / 3) * abs(value) + FEW_ROUNDINGS * self._eps * self.norm

    def has_none_beyond(self, limit: float, side: int, most_steps: int) -> bool:
        if limit <= 0:
            return side < 0
        # The test squares the matrix, so among its smallest values only a search can tell.
        if side < 0 and abs(self.ritz.values**2 - limit**2).min() <= MANY_ROUNDINGS * self._eps * self.norm**2:
            return False
        gram = self._operator.H.after(self._operator)
        found = self._decomposition.complement(self._svd, limit**2)
        return has_none_beyond(gram, found, limit**2, side, self.session.generator(), most_steps)

    def search_anew(self) -> None:
        self.start(None, self.found(self.ritz.wanted))

    @property
    def _steps(self) -> int:
        return self._decomposition.locked + self._decomposition.steps

    def _expand(self, steps: int) -> Ritz:
        decomposition, work = self._decomposition, self.work
        least = max(self.selection.k, decomposition.locked + 1)
        while self._steps < steps and (work.steps < work.most_steps or self._steps < least):
            decomposition.step()
            work.steps += 1
        if (svd := decomposition.project()) is None:
            decomposition.fall_back()
            self.amplification = None
            return self._expand(steps)
        self._svd = svd
        if self.amplification:
            self.amplification.note_steps(np.append(self._locked_values, svd.norms))
        values = np.append(self._locked_values, svd.values)
        self.norm = max(self.norm, float(values.max()))
        residuals = np.append(np.zeros(decomposition.locked), abs(svd.couplings))
        residuals[values <= _FLOOR * self._eps * self.norm] = 0  # these are as good as zero
        return Ritz(values, residuals, decomposition.locked, True, self.selection)

    def _restart(self, count: int) -> None:
        ritz = self.ritz
        best = ritz.ranking[ritz.ranking >= ritz.locked] - ritz.locked
        count = min(max(count - ritz.locked, 1), len(best) - 1)
        if self._decomposition.restart(self._svd, best[:count]) and self.amplification:
            self.amplification.note_restart(ritz.locked + count, self._svd.values[best[count:]])
        else:
            self.amplification = None
        self._advance()

    def _lock_dominant(self) -> bool:
        """One bidiagonalization is rounded relative to its largest value, so far smaller ones are left to the next."""
        ritz = self.ritz
        top = self._svd.values[0]
        if self.selection.which == "SA" or not top > _FLOOR * self._eps * self.norm:
            return False
        is_large = ritz.values[ritz.wanted] >= self._eps**_DIGITS_OF_A_START * top
        large = ritz.wanted[is_large | (ritz.wanted < ritz.locked)]
        if len(large) == len(ritz.wanted) or not self.converged(large).all():
            return False
        self.start(self._origin, self.found(large))
        return True

    def wanted_values(self) -> Small:
        return self.transformation.singular_values(self.ritz.values[self.ritz.wanted])
