"""The low-rank iteration: project, check the true residual, and restart on it if need be."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..orthogonalization.basis import Purpose
from ..session import Session
from ..sketches.drawing import SketchOptions
from ..validation import epsilon
from .factored import Decomposed, Product
from .galerkin import Galerkin, least_sufficient
from .sides import Side
from .spaces import ExtendedSpace, PolynomialSpace

_BASES_BYTES = 4 * 2**30
_LONGEST_BASIS = 800
_LEAST_BLOCKS = 6
_PATIENCE = 3


@dataclass(frozen=True)
class Settings:
    """The options of the iteration."""

    rtol: float
    space: str
    two_pass: bool
    max_basis: int | None
    max_restarts: int


class LowRankIteration:
    """Solves A X Fᴴ + E X Bᴴ = Q for the sides (A, E) and (B, F). With one side, it serves as both."""

    def __init__(self, session: Session, sides: list[Side], Q: Decomposed, settings: Settings) -> None:
        self._session, self._sides, self._settings = session, sides, settings
        self._spaces = sides[0].space, sides[-1].space
        self._hermitian = Q.left is Q.right and len(sides) == 1
        self._scale = float(la.norm(Q.values))
        self._Q = Q._replace(values=Q.values / self._scale)
        self._eps = epsilon(session.dtype)
        self._extended = settings.space == "extended"
        self._earlier_steps = 0
        self._krylov: list[Arnoldi] = []

    def solve(self) -> tuple[Decomposed, float, Status]:
        """Return the best solution found, its true relative residual, and how the iteration ended."""
        rtol, X, right_side, norm = self._settings.rtol, self._Q.truncated(0), self._Q, 1.0
        best, best_norm, idle, status = X, norm, 0, Status.MAX_ITERATIONS
        for _ in range(self._settings.max_restarts + 1 if rtol < 1 else 0):
            X, residual = self._cycle(X, right_side, norm)
            self._earlier_steps, self._krylov = self._steps(), []
            norm = residual.norm()
            if norm <= rtol:
                best, best_norm = self._compressed(X, residual)
                break
            idle = 0 if norm < 0.9 * best_norm else idle + 1
            if norm < best_norm:
                best, best_norm = X, norm
            if idle and self._may_extend():
                self._extended, idle, X, right_side, norm = True, 0, self._Q.truncated(0), self._Q, 1.0
            elif self._session.stopped or idle >= _PATIENCE or not norm < best_norm / self._eps**0.5:
                status = Status.STOPPED if self._session.stopped else Status.STAGNATED
                break
            else:
                # What is dropped here is not lost: it is part of the next true residual.
                widest = max(2 * len(self._Q.values), self._capacity(0) // (4 * _LEAST_BLOCKS))
                right_side = residual.decompose(max(0.3 * rtol, 1e-3 * norm), widest)
            del residual
        status = Status.CONVERGED if best_norm <= rtol else status
        self._report(best_norm, status)
        return best._replace(values=best.values * self._scale), best_norm, status

    def _cycle(self, X: Decomposed, right_side: Decomposed, norm: float) -> tuple[Decomposed, Product]:
        """Add a correction that solves for ``right_side``, the main part of a residual of this norm."""
        rtol = self._settings.rtol
        starts = self._start(right_side)
        goal = max(0.7 * rtol / norm, 10 * self._eps)
        band = max(space.basis.size for space in self._krylov)
        target, best, checked = 4 * band, None, math.inf
        trail: list[tuple[int, float]] = []
        while True:
            for space in self._krylov:
                space.expand(target)
            latest = Galerkin(self._krylov, starts)
            best = latest if best is None or latest.estimate < best.estimate else best
            trail.append((max(space.steps for space in self._krylov), best.estimate))
            self._report(latest.estimate * norm)
            moving = [space.can_step for space in self._krylov if not space.invariant]
            over = not (moving and all(moving)) or self._session.stopped
            ahead = _steps_ahead(trail, goal)
            if (
                best.estimate > goal
                and len(trail) > 2
                and not self._session.stopped
                and self._extension_pays(trail[-1][0], ahead, band)
            ):
                self._extended, self._earlier_steps, self._krylov = True, self._steps(), []
                del best, latest, space
                return self._cycle(X, right_side, norm)
            if best.estimate <= goal or over:
                candidate = self._corrected(X, best, max(0.1 * goal, 1e-3 * best.estimate))
                residual = self._residual(candidate)
                reached = residual.norm()
                # A restart has dropped part of its right-hand side, so only the first cycle can close a small gap.
                if over or reached <= rtol or reached > 0.5 * checked or self._settings.two_pass or len(X.values):
                    return candidate, residual
                goal, checked = best.estimate * 0.5 * rtol / reached, reached
                ahead = _steps_ahead(trail, goal)
                del candidate, residual
            steps = trail[-1][0]
            target = steps + band * math.ceil(min(max(1.05 * ahead, steps / 12), steps * 0.6) / band)

    def _start(self, right_side: Decomposed) -> list[NDArray[Any]]:
        """Make the Krylov spaces, and return the coefficients of the two factors in them."""
        rank = len(right_side.values)
        blocks = [self._sides[0].over_mass(right_side.left)]
        if not self._hermitian:
            blocks.append(self._sides[-1].over_mass(right_side.right))
        if len(blocks) > len(self._sides):
            blocks = [np.vstack(blocks)]
        coefficients = []
        for side, block in zip(self._sides, blocks, strict=True):
            band = len(block) * (2 if self._extended else 1)
            sketches = self._session.sketches
            if side.space.sizes != self._session.space.sizes and sketches.given is not None:
                sketches = SketchOptions("auto", sketches.rows, self._session.generator)
            purpose = Purpose.ORTHONORMAL if self._extended else Purpose.PROJECTION
            capacity = min(self._capacity(band), side.space.dimension + 1)
            slack = 0.0 if self._extended else self._eps**0.3  # restarts on the true residual make up for it
            plan = {"space": side.space, "band": band, "sketches": sketches, "tolerance": slack}
            basis = self._session.basis(capacity, purpose, **plan)
            space = (ExtendedSpace if self._extended else PolynomialSpace)(side, basis)
            space.basis.negligible = 50 * self._eps
            coefficients.append(space.start(block))
            self._krylov.append(space)
        return [coefficients[0][:, :rank] * right_side.values, coefficients[-1][:, -rank:]]

    def _capacity(self, band: int) -> int:
        if self._settings.max_basis is not None:
            return max(self._settings.max_basis, 3 * band)
        longest = max(max(space.sizes) for space in self._spaces) * self._session.dtype.itemsize
        affordable = _LONGEST_BASIS if self._settings.two_pass else _BASES_BYTES // (len(self._sides) * longest)
        return max(self._session.sketches.longest_basis(min(_LONGEST_BASIS, affordable), 2), _LEAST_BLOCKS * band)

    def _corrected(self, X: Decomposed, galerkin: Galerkin, allowance: float) -> Decomposed:
        if not math.isfinite(galerkin.estimate):
            return X
        step = galerkin.form(self._hermitian, allowance)
        if not len(step.values):
            return X
        values = np.append(X.values, step.values)
        right = None if self._hermitian else [X.right, step.right]
        # The effect of a term on the residual is at most its size times that of the operators.
        reach = sum(float(np.linalg.norm(space.L, 1)) for space in (self._krylov[0], self._krylov[-1]))
        harmless = 0.0 if self._sides[0].E or not reach else 0.01 * self._settings.rtol / reach
        return Product(self._spaces, [X.left, step.left], np.diag(values), right).decompose(
            max(harmless, self._eps * abs(values).max())
        )

    def _residual(self, X: Decomposed) -> Product:
        """Return Q - A X Fᴴ - E X Bᴴ."""

        def groups(side: Side, rows: NDArray[Any], given: NDArray[Any]) -> list[NDArray[Any]]:
            return [side.A.on_rows(rows), side.times_mass(rows), given]

        right = None if self._hermitian else groups(self._sides[-1], X.right, self._Q.right)
        return Product(self._spaces, groups(self._sides[0], X.left, self._Q.left), self._core(X.values), right)

    def _core(self, values: NDArray[Any]) -> NDArray[Any]:
        return la.block_diag(np.kron([[0, -1], [-1, 0]], np.diag(values)), np.diag(self._Q.values))

    def _compressed(self, X: Decomposed, residual: Product) -> tuple[Decomposed, float]:
        """Drop the terms that the tolerance does not need, judged by true residuals."""

        def norm_at(rank: int) -> float:
            return residual.norm(self._core(X.values * (np.arange(len(X.values)) < rank)))

        rank = least_sufficient(len(X.values), lambda rank: norm_at(rank) <= 0.95 * self._settings.rtol)
        return X.truncated(rank), norm_at(rank)

    def _may_extend(self) -> bool:
        if self._extended or self._settings.space != "auto" or self._settings.two_pass:
            return False
        return all(side.inverse_cost is not None and side.inverse_cost.fits for side in self._sides)

    def _extension_pays(self, steps: int, ahead: float, band: int) -> bool:
        """Compare forecasts, in rough nanoseconds, of going on and of starting over in extended spaces."""
        if ahead < 30 * band or not self._may_extend():
            return False
        ahead, going_on, starting_over = min(ahead, 20.0 * steps), 0.0, 0.0
        for side in self._sides:
            cost, n = side.inverse_cost, max(side.space.sizes)
            assert cost is not None
            length = min(steps + ahead, self._capacity(band))
            going_on += ahead * (1.5 * side.product_cost + n * (8 + length / 20) + 1e5 + 5 * length**2)
            starting_over += 0.3 * cost.operations + 25 * band * (2 * cost.entries + 20 * n * band + 3e5)
        return going_on > starting_over

    def _steps(self) -> int:
        return self._earlier_steps + sum(space.iterations for space in self._krylov)

    def _report(self, residual: float, status: Status = Status.RUNNING) -> None:
        self._session.report(self._steps(), sum(side.A.count for side in self._sides), residual, status)


def _steps_ahead(trail: list[tuple[int, float]], goal: float) -> float:
    """Forecast the steps to the goal from the last rate of convergence."""
    if len(trail) < 2 or not 0 < trail[-1][1] < trail[-2][1] < math.inf:
        return math.inf
    (before, older), (now, newer) = trail[-2:]
    return (now - before) * math.log(goal / newer) / math.log(newer / older)
