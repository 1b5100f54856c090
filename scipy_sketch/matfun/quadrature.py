"""f(A)b as an integral of shifted linear systems, each solved by sketched GMRES."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ..aliases import Small

#: Shifts s and weights w with f(z) ≈ Σ w / (z + s).
Rule = tuple[Small, Small]

_MAX_REFINEMENTS = 5
_TAIL = 40.0  # exp(-40) is below the rounding error


def _logarithmic_nodes(values: Small, level: int, decay: float) -> tuple[Small, float]:
    """Return the trapezoidal rule in log s, for an integrand that decays at this rate outside the spectrum."""
    sizes, step = np.log(np.maximum(abs(values), 1e-300)), 0.5**level
    return np.exp(
        np.arange(sizes.min() - _TAIL / decay, sizes.max() + _TAIL / decay, step / decay / 2)
    ), step / decay / 2


def _inverse_square_root(values: Small, level: int) -> Rule:
    shifts, step = _logarithmic_nodes(values, level, 0.5)
    return shifts, step / math.pi * np.sqrt(shifts)


def _logarithm_over_z_minus_one(values: Small, level: int) -> Rule:
    shifts, step = _logarithmic_nodes(np.append(values, 1), level, 1)
    return shifts, step * shifts / (1 + shifts)


def _sign(values: Small, level: int) -> Rule:
    heights, step = _logarithmic_nodes(values, level, 1)
    return np.append(1j * heights, -1j * heights), np.tile(step / math.pi * heights, 2)


def _exponential(values: Small, level: int) -> Rule:
    """Return Gauss panels on three sides of a rectangle, open to the left, around the spectrum."""
    right = values.real.max() + 2
    relevant = values.imag[values.real > right - 2 * _TAIL]
    corners = [
        complex(x, y)
        for x, y in zip((-_TAIL, 0, 0, -_TAIL), np.repeat([relevant.min() - 3, relevant.max() + 3], 2), strict=True)
    ]
    points, masses = np.polynomial.legendre.leggauss(8 + 4 * level)
    nodes, weights = [], []
    for start, end in itertools.pairwise(corners):
        panels = math.ceil(abs(end - start) / 4)
        half = (end - start) / (2 * panels)
        nodes.append(right + start + half * (np.arange(1, 2 * panels, 2)[:, None] + points).ravel())
        weights.append(np.tile(half * masses, panels))
    contour = np.concatenate(nodes)
    return -contour, -np.exp(contour) * np.concatenate(weights) / (2j * math.pi)


def _phi1(values: Small, level: int) -> Rule:
    shifts, weights = _exponential(np.append(values, 0), level)
    return shifts, -weights / shifts


#: For each name, the rule for g and the root c, if any, in f(z) = g(z) (z - c).
INTEGRALS: dict[str, tuple[Callable[[Small, int], Rule], float | None]] = {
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
        self._T, self._U = la.schur(t * projection[:steps], output="complex")
        self._subdiagonal = t * projection[steps, -1] if len(projection) > steps else 0.0
        self._first = first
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
        """Return the multiples of the last basis vector that the FOM residuals are."""
        return -self._subdiagonal * self.solve(shifts, False)[-1]


def _shifted_solve(triangle: Small, shifts: Small, right: Small) -> Small:
    solutions = np.empty((len(triangle), len(shifts)), complex)
    for row in reversed(range(len(triangle))):
        known = np.ascontiguousarray(triangle[row, row + 1 :]) @ solutions[row + 1 :]
        solutions[row] = (right[row] - known) / (triangle[row, row] + shifts)
    return solutions


class Quadrature:
    """Integrates the GMRES solutions, refining the rule until the result settles.

    A cycle that is followed by another ends with FOM, whose residuals for all shifts are multiples of one
    vector. That is what lets a single Krylov space go on for all of them.
    """

    def __init__(self, name: str, t: complex, tolerance: float) -> None:
        self._rule, self._t, self._tolerance = INTEGRALS[name][0], t, max(tolerance / 10, 1e-14)
        self._cycles: list[ShiftedSystems] = []
        self._size = 0.0
        #: How much the last refinement changed the result, if that was more than the tolerance allows.
        self.error = 0.0

    def coordinates(self, projection: Small, first: complex, final: bool = True) -> Small:
        """Return the present cycle's update; by GMRES if it may be the ``final`` one."""
        systems = ShiftedSystems(projection, first, self._t)
        values = np.concatenate([cycle.values for cycle in (*self._cycles, systems)])
        integrate = functools.partial(self._integrate, systems, values, final)
        result = integrate(0)
        for level in range(1, _MAX_REFINEMENTS + 1):
            previous, result = result, integrate(level)
            change, size = float(np.linalg.norm(result - previous)), float(np.linalg.norm(result))
            if not change > self._tolerance * max(size, self._size):
                change = 0.0
                break
        self.error = float(change)
        if not final:
            self._size = max(self._size, size)
        return result if np.iscomplexobj(self._t * projection) else result.real

    def commit(self, projection: Small, first: complex, update: Small) -> Small:
        """End a cycle, and return the update to keep. The next starts from the last basis vector."""
        update = self.coordinates(projection, first, False)
        self._cycles.append(ShiftedSystems(projection, first, self._t))
        return update

    def _integrate(self, systems: ShiftedSystems, values: Small, final: bool, level: int) -> Small:
        shifts, weights = self._rule(values, level)
        for cycle in self._cycles:
            weights = weights * cycle.residual_factors(shifts)
        return systems.solve(shifts, final) @ weights
