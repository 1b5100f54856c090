"""Polynomials in the operator that have its eigenvectors, and set the wanted ones apart at the cost of products."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ..aliases import Explicit, Reals, Rows, Small, Vector
from ..operators.chebyshev import Recurrence
from ..operators.products import Operator, bind
from ..operators.residual_polynomial import ResidualPolynomial
from ..operators.structure import affine
from ..validation import epsilon
from .pencil import Pencil
from .selection import Selection
from .stage import Chebyshev, Peak, Power

#: The points on each of the curves along which the least value of a polynomial is sought.
_SAMPLES = 24
#: The images that are held at once.
_BATCH = 8


class FilteredPencil(Pencil):
    """Another pencil seen through a polynomial. Values are those of that pencil in the end."""

    def __init__(self, plain: Pencil, operator: Operator, factor: Operator, selection: Selection, norm: float) -> None:
        self.request, self.space, self.dtype, self.weight = plain.request, plain.space, plain.dtype, plain.weight
        self.plain, self.operator, self.selection, self._factor, self._norm = plain, operator, selection, factor, norm
        self._eps, self.units = epsilon(plain.dtype), plain.units

    @property
    def products(self) -> int:
        return self.plain.products + (0 if self._factor is self.plain.operator else self._factor.count)

    def rayleigh_ritz(self, rows: Rows) -> tuple[Small, Small]:
        """Return the best Ritz values of the plain operator on some vectors, and their coordinates as columns."""
        product, gram = np.empty((2, len(rows), len(rows)), np.result_type(rows, float))
        for start in range(0, len(rows), _BATCH):
            some = slice(start, start + _BATCH)
            for inner, batch in ((product, self.plain.operator.on_rows(rows[some])), (gram, rows[some])):
                inner[:, some] = self.space.inner(rows, batch if self.weight is None else self.weight.on_rows(batch))
        if self.request.hermitian:
            values, vectors = la.eigh(product / self._norm, gram)
        else:
            values, vectors = np.linalg.eig(np.linalg.solve(gram, product / self._norm))
            values, vectors = values.astype(complex), vectors.astype(complex)
        best = self.plain.selection.ranking(values)[: self.request.k]
        return values[best] * self._norm, vectors[:, best]

    def widen(self, rows: Callable[[], Rows]) -> bool:
        """Given the converged vectors, make sure that the selection holds all wanted values. Tell if it changed."""
        return False

    def is_faithful(self, filtered: Small) -> bool:
        """Tell whether the best values of the polynomial belong to the best values of the plain operator."""
        return True


class ChebyshevPencil(FilteredPencil):
    """A Hermitian problem with the unwanted part of its spectrum mapped into [-1, 1]."""

    def __init__(self, plain: Pencil, design: Chebyshev, matrix: Explicit | None) -> None:
        self._design = design
        operator = Recurrence(plain.operator, design.low, design.high, matrix).filter(design.degree)
        super().__init__(plain, operator, plain.operator, plain.selection, max(abs(design.low), abs(design.high)))

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        return self.plain.eigenvalues(unfiltered(self._design, theta.real))

    def targets(self, theta: Small, tol: float) -> Reals:
        # A residual in the damped part counts by the width of the spectrum, against the height above that part.
        share = np.minimum(abs(unfiltered(self._design, theta.real)) / (self._design.high - self._design.low), 1)
        return np.maximum(tol * share * (abs(theta) - 1) / 2, self._eps * abs(theta))

    def is_faithful(self, filtered: Small) -> bool:
        return bool(abs(filtered).min() > 1)


def unfiltered(design: Chebyshev, filtered: Reals) -> Reals:
    """Return the values that a filter maps to these. Those of the damped part are only placed inside it."""
    sizes = abs(filtered)
    mapped = np.where(sizes > 1, np.cosh(np.arccosh(np.maximum(sizes, 1)) / design.degree), sizes)
    return (design.high + design.low) / 2 + np.copysign(mapped, filtered) * (design.high - design.low) / 2


class PowerPencil(FilteredPencil):
    """The values of largest magnitude through a power, for a spectrum that nears its circle on several sides."""

    def __init__(self, plain: Pencil, design: Power, matrix: Explicit | None) -> None:
        self._design, space, dtype = design, plain.space, plain.dtype
        factor = plain.operator if matrix is None else bind(affine(matrix, 1 / design.norm, 0), space, dtype, "A")

        def product(vector: Vector) -> Vector:
            for _ in range(design.degree):
                vector = factor(vector) / design.norm if matrix is None else factor(vector)
            return vector

        super().__init__(plain, Operator(space, dtype, product, fresh=True), factor, plain.selection, design.norm)

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        # Only monitors see these, and only their magnitudes are right.
        return self.plain.eigenvalues(self._norm * np.sign(theta) * abs(theta) ** (1 / self._design.degree))

    def targets(self, theta: Small, tol: float) -> Reals:
        return max(tol / self._design.degree, self._eps) * abs(theta)


class PeakPencil(FilteredPencil):
    """Any problem through a GMRES polynomial, which is large near the wanted values and small on the rest.

    It does not keep their order. So all its values are wanted that are as large as it gets anywhere among the
    values that `which` prefers to the k-th.
    """

    def __init__(self, plain: Pencil, design: Peak, matrix: Explicit | None) -> None:
        self._design, self._polynomial = design, ResidualPolynomial(design.roots, plain.dtype)
        space, centre = plain.space, design.centre
        if matrix is None:
            factor = Operator(space, plain.dtype, lambda vector: plain.operator(vector) - centre * vector, fresh=True)
        else:
            factor = bind(affine(matrix, 1, centre), space, plain.dtype, "A")
        counted = plain.operator if matrix is None else factor
        super().__init__(plain, self._polynomial.of(factor), counted, plain.selection._replace(which="LM"), design.norm)

    def eigenvalues(self, theta: Small, vectors: Rows | None = None) -> Small:
        # Only monitors see these, from the logarithm of the polynomial expanded at its peak.
        slope = -(1 / self._polynomial.roots).sum()
        return self.plain.eigenvalues(self._design.centre + np.log(theta.astype(complex)) / slope)

    def targets(self, theta: Small, tol: float) -> Reals:
        return max(tol * self._design.least / self._norm / 10, self._eps) * abs(theta)

    def widen(self, rows: Callable[[], Rows]) -> bool:
        values = self.rayleigh_ritz(rows())[0]
        level = least_among_wanted(self._design.centre, self._polynomial.roots, self.plain.selection, values)
        if not level:
            # Values far from the wanted ones, which the polynomial has failed to damp, have taken their places.
            self.selection = self.selection._replace(k=self.selection.k + 2)
            return True
        level, before = level * (1 - self._eps**0.75), self.selection.level
        if level < before * (1 - self._eps**0.5):
            self.selection = self.selection._replace(level=level)
        return self.selection.level < before


def least_among_wanted(centre: complex, roots: Small, selection: Selection, values: Small) -> float:
    """Return the least size of a `Peak` over all points that are at least as good as the worst of some values."""
    merit = float(selection.merit(values).min())
    if selection.merit(centre + roots).max() >= merit:
        return 0.0
    # Without a root in that region, the least value lies on its border.
    offsets = np.geomspace(abs(roots).min() / _SAMPLES, abs(roots).max(), _SAMPLES)
    circle = np.exp(2j * math.pi * np.arange(_SAMPLES) / _SAMPLES)
    rays = np.outer([1, 1j, -1, -1j], offsets).ravel()
    border = selection.nearest_with(merit, np.concatenate([values, centre + roots, centre + rays, centre * circle]))
    return float(abs(1 - (border[:, None] - centre) / roots).prod(axis=1).min(initial=math.inf))
