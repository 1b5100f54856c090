"""f(A)b as an integral of shifted linear systems (Frommer, Güttel and Schweitzer, 2014; Güttel and Schweitzer, 2023).

All shifts share one Krylov space, since their FOM residuals are multiples of one vector.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ..aliases import Small

#: Shifts s and weights w with f(z) ≈ Σ w / (z + s).
Rule = tuple[Small, Small]

_MAX_REFINEMENTS = 5
_GRAIN = 4
# The distances from the spectrum that a contour may keep, judged by about this many poles.
_GAPS = np.geomspace(2, 512, 17)
_SAMPLED_POLES = 100
# A rule that stands in for the closed form must settle to the first of these. None can beyond the second.
_STAND_IN, _TIGHTEST = 1e-9, 1e-14
_TAIL = 40.0  # exp(-40) is below the rounding error


def _logarithmic_nodes(values: Small, level: int, decay: float) -> tuple[Small, float]:
    """Return the trapezoidal rule in log s, for an integrand that decays at this rate outside the spectrum."""
    sizes = np.log(np.maximum(abs(values), 1e-300))
    step = 0.5 ** (level + 1) / decay
    low, high = _widened(sizes.min() - _TAIL / decay, sizes.max() + _TAIL / decay)
    return np.exp(np.arange(low, high, step)), step


def _widened(low: float, high: float) -> tuple[float, float]:
    """Round an interval outwards, so that a rule seldom changes when more Ritz values come."""
    return _GRAIN * math.floor(low / _GRAIN), _GRAIN * math.ceil(high / _GRAIN)


def _inverse_square_root(values: Small, poles: Small, level: int) -> Rule:
    shifts, step = _logarithmic_nodes(values, level, 0.5)
    return shifts, step / math.pi * np.sqrt(shifts)


def _logarithm_over_z_minus_one(values: Small, poles: Small, level: int) -> Rule:
    shifts, step = _logarithmic_nodes(np.append(values, 1), level, 1)
    return shifts, step * shifts / (1 + shifts)


def _sign(values: Small, poles: Small, level: int) -> Rule:
    heights, step = _logarithmic_nodes(values, level, 1)
    return np.append(1j * heights, -1j * heights), np.tile(step / math.pi * heights, 2)


def _exponential(values: Small, poles: Small, level: int) -> Rule:
    """Return Gauss panels on three sides of a rectangle, open to the left, around the spectrum."""
    edge = math.ceil(values.real.max())
    relevant = values.imag[values.real > edge - 2 * _TAIL]
    gap = _clearance(edge + 1j * np.linspace(relevant.min(), relevant.max(), 9), poles)
    bottom, top = _widened(relevant.min() - gap - 1, relevant.max() + gap + 1)
    right = edge + gap
    left = -_TAIL - gap
    corners = [complex(left, bottom), complex(0, bottom), complex(0, top), complex(left, top)]
    points, masses = np.polynomial.legendre.leggauss(8 + 4 * level)
    nodes, weights = [], []
    for start, end in itertools.pairwise(corners):
        panels = math.ceil(abs(end - start) / 4)
        half = (end - start) / (2 * panels)
        nodes.append(right + start + half * (np.arange(1, 2 * panels, 2)[:, None] + points).ravel())
        weights.append(np.tile(half * masses, panels))
    contour = np.concatenate(nodes)
    return -contour, -np.exp(contour) * np.concatenate(weights) / (2j * math.pi)


def _clearance(edge: Small, poles: Small) -> float:
    """Return how far to the right of an edge exp(z) / Π(z - pole) is smallest, so that the least cancels."""
    sample = poles[:: (len(poles) // _SAMPLED_POLES) | 1]
    logs = np.log(abs((edge + _GAPS[:, None])[..., None] - sample)).sum(axis=2) * len(poles) / max(len(sample), 1)
    return float(_GAPS[(_GAPS - logs.min(axis=1)).argmin()])


def _phi1(values: Small, poles: Small, level: int) -> Rule:
    shifts, weights = _exponential(np.append(values, 0), poles, level)
    return shifts, -weights / shifts


#: For each name, the rule for g and the root c, if any, in f(z) = g(z) (z - c). A rule is given all Ritz values,
#: those of the earlier cycles, which are poles of the integrand, and a level of refinement.
INTEGRALS: dict[str, tuple[Callable[[Small, Small, int], Rule], float | None]] = {
    "exp": (_exponential, None),
    "sqrt": (_inverse_square_root, 0.0),
    "invsqrt": (_inverse_square_root, None),
    "log": (_logarithm_over_z_minus_one, 1.0),
    "sign": (_sign, None),
    "phi1": (_phi1, None),
}


class ShiftedSystems:
    """The projected systems (t G + s I) y = first e₁ of one cycle, for many shifts at once."""

    def __init__(self, projection: Small, first: complex, t: complex) -> None:
        steps = projection.shape[1]
        T, U = la.schur(t * projection[:steps], check_finite=False)
        self._T, self._U = (T, U) if T.dtype.kind == "c" else la.rsf2csf(T, U, check_finite=False)
        self._subdiagonal = t * projection[steps, -1] if len(projection) > steps else 0.0
        self._first = first
        self._subdiagonals = t * projection.diagonal(-1)
        self.values = self._T.diagonal()

    def solve(self, shifts: Small, minimal_residual: bool) -> Small:
        """Return the FOM or GMRES solutions, as columns."""
        last = self._U[-1]
        fom = _shifted_solve(self._T, shifts, self._first * self._U[0].conj()[:, None])
        if minimal_residual and self._subdiagonal:
            # GMRES is FOM with a rank-one change of the matrix, which Sherman and Morrison's formula resolves.
            flipped = self._T.conj().T[::-1, ::-1]
            adjoint = abs(self._subdiagonal) * _shifted_solve(flipped, shifts.conj(), last.conj()[::-1, None])[::-1]
            change = abs(self._subdiagonal) * _shifted_solve(self._T, shifts, adjoint)
            fom -= change * ((last @ fom) / (1 + last @ change))
        return self._U @ fom

    def residual_factors(self, shifts: Small) -> Small:
        """Return the multiples of the last basis vector that the FOM residuals are.

        Cramer's rule for a Hessenberg matrix gives them to full relative accuracy, however small they are.
        """
        ratios = -self._subdiagonals[:, None] / (self.values[:, None] + shifts)
        sizes = abs(ratios)
        return self._first * np.exp(np.log(sizes).sum(axis=0)) * (ratios / sizes).prod(axis=0)


def _shifted_solve(triangle: Small, shifts: Small, right: Small) -> Small:
    solutions = np.empty((len(triangle), len(shifts)), complex)
    for row in reversed(range(len(triangle))):
        known = np.ascontiguousarray(triangle[row, row + 1 :]) @ solutions[row + 1 :]
        solutions[row] = (right[row] - known) / (triangle[row, row] + shifts)
    return solutions


class Quadrature:
    """Integrates the solutions of shifted systems, refining the rule until the result settles.

    A cycle that is followed by another ends with FOM, whose residuals for all shifts are multiples of one
    vector. That is what lets a single Krylov space go on for all of them. Those multiples are kept in the
    weights, so a cycle costs the same however many came before it.

    With ``minimal_residual`` the last cycle takes GMRES solutions, and the start vector must hold the factor
    z - c of f, if there is one. Without, the result is FOM's, and is only right from the second cycle on.
    """

    def __init__(self, name: str, t: complex, rtol: float, minimal_residual: bool) -> None:
        self._rule, root = INTEGRALS[name]
        self._root = None if minimal_residual else root
        self._t, self._minimal_residual = t, minimal_residual
        self._tolerance = max(rtol / 10 if minimal_residual else min(rtol / 10, _STAND_IN), _TIGHTEST)
        self._waiting: list[tuple[Small, complex]] = []
        self._cycles: list[ShiftedSystems] = []
        self._values = np.zeros(0, complex)
        self._folded: dict[int, tuple[Rule, int]] = {}
        self._size = 0.0
        #: How much the last refinement changed the result, if that was more than the tolerance allows.
        self.error = 0.0

    def coordinates(self, projection: Small, first: complex) -> Small:
        """Return the update of the present cycle, in case it is the last."""
        return self._refined(projection, first, self._minimal_residual)

    def commit(self, projection: Small, first: complex, update: Small) -> Small:
        """End a cycle, and return the update to keep. The next starts from the last basis vector."""
        if self._minimal_residual:
            update = self._refined(projection, first, False)
        self._size = max(self._size, float(np.linalg.norm(update)))
        self._waiting.append((projection, first))
        return update

    def _refined(self, projection: Small, first: complex, minimal_residual: bool) -> Small:
        while self._waiting:
            self._cycles.append(ShiftedSystems(*self._waiting.pop(0), self._t))
            self._values = np.append(self._values, self._cycles[-1].values)
        systems = ShiftedSystems(projection, first, self._t)
        result = np.full(1, np.inf)
        values = np.append(self._values, systems.values)
        for level in range(_MAX_REFINEMENTS + 1):
            shifts, weights = self._rule_after_cycles(values, level)
            previous = result
            result = systems.solve(shifts, minimal_residual) @ weights
            self.error = float(np.linalg.norm(result - previous))
            if level and not self.error > self._tolerance * max(float(np.linalg.norm(result)), self._size):
                self.error = 0.0
                break
        return result if np.iscomplexobj(self._t * projection) else result.real

    def _rule_after_cycles(self, values: Small, level: int) -> Rule:
        """Return a rule whose weights hold the residuals of all earlier cycles."""
        shifts, weights = self._rule(values, self._values, level)
        done = 0
        if level in self._folded and np.array_equal(shifts, self._folded[level][0][0]):
            (_, weights), done = self._folded[level]
        elif self._root is not None:
            # (z - c) / (z + s) is 1 - (s + c) / (z + s), and the first cycle has the constant exactly.
            weights = -(shifts + self._root) * weights
        for cycle in self._cycles[done:]:
            weights = weights * cycle.residual_factors(shifts)
        self._folded[level] = (shifts, weights), len(self._cycles)
        return shifts, weights
