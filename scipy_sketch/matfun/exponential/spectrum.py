"""What the entries of a matrix, and a few products with it, tell about its spectrum."""

import cmath
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...aliases import Array, Explicit, Matrix, Reals
from ...krylov.lanczos import lanczos
from ...operators.balancing import spectral_radius
from ...operators.entries import affine, column_sums, entries, magnitudes, row_sums, with_entries
from ...operators.irregular import irregular
from ...operators.products import Operator, bind, stretches
from ...operators.traits import Traits
from ...parallel.space import Space
from ...rounding import epsilon
from ...validation import complex_if, double, working_dtype
from .ellipse import Ellipse

# Reweighting goes on while each round lowers the bound by this factor.
_WORTHWHILE = 0.95
# The steps of the power method for an operator, and by how much they may fall short.
_POWERS = 8
_MARGIN_OF_A_RADIUS = 1.5
# The logarithm of the least number in double precision.
_UNDERFLOW = -745


class Box(NamedTuple):
    """A rectangle in the complex plane, by its centre and half its sides."""

    centre: complex
    width: float
    height: float


class Spectrum:
    """A = factor * M, where M is in double precision, and real if A is real or imaginary."""

    def __init__(self, traits: Traits, space: Space) -> None:
        self._traits = traits
        self._space = space
        self.is_local = traits.is_local
        self.factor: complex
        self.factor, self.matrix = _real_if_possible(traits.matrix) if self.is_local else (1.0, traits.matrix)
        self.dtype = double(self.matrix.dtype)
        centres = traits.centres if self.factor == 1 else traits.centres / self.factor
        self._centres = centres if self.dtype.kind == "c" else centres.real
        self._radii = traits.radii
        #: The mean of the eigenvalues of M, and the largest row sum of |M - mean I|.
        self.mean = space.ranks.sum((self._centres / space.dimension).sum(keepdims=True)).item()
        self.spread = traits.largest(abs(self._centres - self.mean) + self._radii)
        self._precision = epsilon(working_dtype(traits.matrix.dtype))

    def operator(self, scale: complex, shift: complex, is_complex: bool) -> Operator:
        """Return scale * (M - shift I), for arrays of shape (n, k). Across ranks, k must be 1."""
        space = self._space
        scale, shift = (z if z.imag else z.real for z in (scale, shift))
        dtype = complex_if(is_complex, np.result_type(self.dtype, scale, shift))
        if self.is_local:
            return bind(affine(self.matrix, scale, shift) if scale != 1 or shift else self.matrix, space, dtype, "A")
        return bind(self.matrix, space, dtype, "A").affine(scale, shift)

    def reweighted_spread(self, floor: float) -> float:
        """Return `spread` in a weighted norm that lowers it, if not far below a floor. Units hardly affect it."""
        if not self.is_local or self.spread <= floor:
            return self.spread
        best = self.spread
        weights = np.ones(self._space.n)
        sizes = magnitudes(self.matrix)
        diagonal = abs(self._centres - self.mean) - abs(self._centres)
        ratios = abs(self._centres - self.mean) + self._radii
        while best > floor:
            # Half a step of the power method, which also settles where that would alternate.
            weights *= np.sqrt((ratios + floor) / (best + floor))
            ratios = np.maximum(sizes @ weights / weights + diagonal, 0)
            if not ratios.max() < _WORTHWHILE * best:
                break
            best = float(ratios.max())
        return best

    def damping(self, sign: float) -> float:
        """Return a rate at which every solution of y' = sign A y decays in the largest entry, or else zero."""
        return min(self._traits.largest((sign * self.factor * self._centres).real + self._radii), 0.0)

    @functools.cached_property
    def direction(self) -> complex | None:
        """The unit d with M = mean I + d H for a Hermitian H, if two products with M bear that out.

        This only forecasts that Chebyshev polynomials will stay bounded; the series checks that they do.
        """
        (first, upper), (lower, second) = self._projected[0].tolist()
        tolerance = math.sqrt(self._precision)
        noise = tolerance * self.deviation / math.sqrt(self._space.dimension)
        turned = cmath.sqrt(upper * lower or 1)
        for unit in (1, 1j, turned / abs(turned)):
            defects = (first / unit).imag, (second / unit).imag, upper / unit - (lower / unit).conjugate()
            if max(map(abs, defects)) <= noise:
                return unit
        return None

    @property
    def deviation(self) -> float:
        """About the root mean square of the singular values of M - mean I."""
        return self._projected[1]

    def box(self) -> Box:
        """Return a rectangle around the spectrum of M. In some norm, exp(t M) grows no faster than its sides allow."""
        adjoint = self.matrix.T.conj(copy=False) if sp.issparse(self.matrix) else self.matrix.T.conj()
        adjoint = adjoint.tocsr() if sp.issparse(adjoint) else adjoint
        sides = []
        for centres, part in ((self._centres.real, self.matrix + adjoint), (self._centres.imag, self.matrix - adjoint)):
            radii = np.array([np.maximum(row_sums(part) / 2 - abs(centres), 0), self._radii, self._traits.column_radii])
            sides.append(((centres - radii).min(axis=1).max(), (centres + radii).max(axis=1).min()))
        (left, right), (bottom, top) = np.array(sides).tolist()
        return Box(complex(left + right, bottom + top) / 2, (right - left) / 2, (top - bottom) / 2)

    def gershgorin_segment(self, direction: complex) -> Ellipse:
        """Return a segment that holds the spectrum of M, which lies along a direction."""
        along = ((self._centres - self.mean) / direction).real
        low = -self._traits.largest(self._radii - along)
        return self._segment(direction, low, self._traits.largest(along + self._radii))

    def lanczos_segment(self, direction: complex, steps: int) -> Ellipse:
        """Return a shorter one that is all but sure to: the extreme Ritz values, each moved out by its residual."""
        operator = self.operator(1 / direction / self.spread, self.mean, False)
        diagonal, norms = [], []
        for entry, norm, *_ in itertools.islice(
            lanczos(operator, self._test_vectors()[0].astype(operator.dtype)), steps
        ):
            diagonal.append(entry)
            norms.append(norm)
            if not norm > math.sqrt(self._precision):
                break
        values, vectors = la.eigh_tridiagonal(diagonal, norms[:-1])
        margins = norms[-1] * abs(vectors[-1, [0, -1]]) + (values[-1] - values[0]) / steps**2
        outer = self.gershgorin_segment(direction)
        middle = ((outer.centre - self.mean) / direction).real
        half = abs(outer.half)
        low = self.spread * (values[0] - margins[0])
        high = self.spread * (values[-1] + margins[1])
        return self._segment(direction, max(low, middle - half), min(high, middle + half))

    @functools.cached_property
    def _projected(self) -> tuple[Array, float]:
        """Return the projection of M - mean I on two real unit vectors, and the length of the first's image."""
        space = self._space
        vectors = self._test_vectors()
        operator = bind(self.matrix, space, self.dtype, "A")
        images = np.array([operator(vector) for vector in vectors]) - self.mean * vectors
        return space.ranks.sum(vectors @ images.T), space.norm(images[0])

    def _test_vectors(self) -> Array:
        space = self._space
        if space.ranks.distributed:
            rows = np.random.default_rng(space.ranks.rank).uniform(-1, 1, (2, space.n))
        else:
            rows = irregular(2 * space.n).reshape(2, -1)
        return rows / np.sqrt(space.ranks.sum(np.vecdot(rows, rows)))[:, None]

    def _segment(self, direction: complex, low: float, high: float) -> Ellipse:
        return Ellipse(self.mean + direction * (low + high) / 2, direction * (high - low) / 2)


class OperatorSpectrum:
    """What a Taylor series needs of a `Spectrum`, from a few steps of the power method with an operator."""

    factor = 1.0

    def __init__(self, operator: Operator, generator: np.random.Generator) -> None:
        self._operator = operator
        self.dtype = double(operator.dtype)
        space = operator.space
        signs = np.sign(space.random(generator, operator.dtype))
        mean = space.inner(signs[None], operator(signs)[None]).item() / space.dimension
        # In uneven units that sample of the trace is worthless, and the radius shows it.
        radii = {shift: spectral_radius(stretches(operator.affine(1, shift), signs), _POWERS) for shift in (mean, 0.0)}
        self.mean = min(radii, key=radii.__getitem__)
        self.spread = _MARGIN_OF_A_RADIUS * radii[self.mean]

    def operator(self, scale: complex, shift: complex, is_complex: bool) -> Operator:
        """Return scale * (A - shift I), for arrays of shape (n, 1)."""
        shifted = self._operator.affine(scale, shift)
        return Operator(shifted.space, self.dtype, lambda block: shifted(np.asarray(block, self.dtype)), fresh=True)

    def damping(self, sign: float) -> float:
        """Return zero, as nothing is known of the decay."""
        return 0.0


def fastest_frequency(A: Explicit, times: Reals) -> float:
    """Bound the imaginary parts of the eigenvalues whose modes have not underflowed at the first of some times."""
    A = sp.csr_array(A, dtype=double(A.dtype), copy=True)
    A.sum_duplicates()  # the search for components would never end on them
    A.eliminate_zeros()
    # Entries that lead from one part to another, and never back, do not move the eigenvalues.
    parts = connected_components(magnitudes(A), connection="strong")[1]
    A.data[parts[A.indices] != parts.repeat(np.diff(A.indptr))] = 0
    bounds = [row_sums(A - A.conj().T.tocsr()).max() / 2]
    centres = A.diagonal()
    for sums in (row_sums(A), column_sums(A)) if times.min() >= 0 else ():
        radii = sums - abs(centres)
        depths = np.maximum(_UNDERFLOW / times[times > 0].min() - centres.real, 0)
        heights = np.sqrt(np.maximum(radii - depths, 0)) * np.sqrt(abs(radii + depths))
        bounds.append(np.max(heights + abs(centres.imag), initial=0, where=radii >= depths))
    return float(min(bounds))


def fastest_on(segment: Ellipse, times: Reals) -> float:
    """Return the same bound for a spectrum that is known to lie on a segment."""
    fading, lasting = sorted((segment.centre - segment.half, segment.centre + segment.half), key=np.real)
    limit = _UNDERFLOW / times[times > 0].min() if times.min() >= 0 else -math.inf
    if fading.real < limit < lasting.real:
        fading = lasting + (fading - lasting) * (lasting.real - limit) / (lasting.real - fading.real)
    return max(abs(fading.imag), abs(lasting.imag))


def _real_if_possible(A: Matrix) -> tuple[complex, Matrix]:
    factor: complex = 1.0
    values = entries(A)
    if values.dtype.kind == "c" and not (values.flat[:1].real.any() or values.real.any()):
        values = values.imag
        factor = 1j
    elif values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    elif values.dtype == double(values.dtype):
        return factor, A
    return factor, with_entries(A, np.ascontiguousarray(values, double(values.dtype)))
