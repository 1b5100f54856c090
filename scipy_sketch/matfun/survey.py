"""What the entries of a matrix, and a few products with it, tell about its spectrum."""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Matrix, Reals
from ..operators.products import Operator, bind
from ..operators.structure import affine, entries, magnitudes, probe, with_entries
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Space
from ..validation import complex_if, double, epsilon, working_dtype

# Reweighting goes on while each round lowers the bound by this factor.
_WORTHWHILE = 0.95


class Segment(NamedTuple):
    """The points ``centre + x * half`` of the complex plane, for -1 <= x <= 1."""

    centre: complex
    half: complex


class Survey:
    """A = factor * M, where M is in double precision, and real if A is real or imaginary.

    Attributes
    ----------
    mean : scalar
        The mean of the eigenvalues of M.
    spread : float
        The largest row sum of |M - mean I|.
    """

    def __init__(self, A: Matrix, space: Space) -> None:
        self._space, self.factor, self.matrix = space, 1.0 + 0j, A
        self.is_local = not isinstance(A, DistributedMatrix)
        if self.is_local:
            self.factor, self.matrix = _real_if_possible(A)
        self._own = self.matrix if self.is_local else A.interior
        self._sizes, self._halo = magnitudes(self._own), 0.0 if self.is_local else A._halo_row_sums()
        self._centres = self._own.diagonal().astype(double(self._own.dtype), copy=False)
        self._radii = np.maximum(self._sizes @ np.ones(space.n) - abs(self._centres), 0) + self._halo
        self.mean = space.ranks.sum((self._centres / space.dimension).sum(keepdims=True)).item()
        self.spread = self._largest(abs(self._centres - self.mean) + self._radii)
        self.dtype, self.stored = self._centres.dtype, max(space.ranks.gather(self._own.size))
        self._precision = epsilon(working_dtype(A.dtype))

    def operator(self, scale: complex, shift: complex, is_complex: bool) -> Operator:
        """Return scale * (M - shift I), for arrays of shape (n, k). Across ranks, k must be 1."""
        space, (scale, shift) = self._space, (z if z.imag else z.real for z in (scale, shift))
        dtype = complex_if(is_complex, np.result_type(self.dtype, scale, shift))
        if self.is_local:
            return bind(affine(self.matrix, scale, shift) if scale != 1 or shift else self.matrix, space, dtype, "A")
        whole = bind(self.matrix, space, dtype, "A")

        def product(block: Array) -> Array:
            image = whole(block.ravel()).reshape(block.shape)
            image -= shift * block
            image *= scale
            return image

        return Operator(space, dtype, product, fresh=True)

    def reweighted_spread(self, floor: float) -> float:
        """Return `spread` in a weighted norm that lowers it, if not far below a floor. Units hardly affect it."""
        best, weights = self.spread, np.ones(self._space.n)
        diagonal = abs(self._centres - self.mean) - abs(self._centres)
        ratios = abs(self._centres - self.mean) + self._radii
        while self.is_local and best > floor:
            # Half a step of the power method, which also settles where that would alternate.
            weights *= np.sqrt((ratios + floor) / (best + floor))
            ratios = np.maximum(self._sizes @ weights / weights + diagonal, 0)
            if not ratios.max() < _WORTHWHILE * best:
                break
            best = float(ratios.max())
        return best

    @functools.cached_property
    def direction(self) -> complex | None:
        """The unit d with M = mean I + d H for a Hermitian H, if two products with M bear that out.

        This only forecasts that Chebyshev polynomials will stay bounded; the series checks that they do.
        """
        products, tolerance = self._probed[0], math.sqrt(self._precision)
        noise = tolerance * self.deviation / math.sqrt(self._space.dimension)
        turned = cmath.sqrt(products[0, 1] * products[1, 0] or 1)
        for unit in (1, 1j, turned / abs(turned)):
            if abs(products / unit - (products / unit).conj().T).max() <= noise:
                return unit
        return None

    @property
    def deviation(self) -> float:
        """About the root mean square of the singular values of M - mean I."""
        return self._probed[1]

    def extents(self) -> tuple[float, float]:
        """Estimate half the width and half the height of the field of values of A."""
        if not self.is_local:
            return self.spread, self.spread / 4
        x = probe(self._space.n)
        image = self.factor * (self.matrix @ x - self.mean * x)
        mirrored = (self.factor * (self.matrix.T @ x - self.mean * x)).conj()
        width, height = (float(abs(image + sign * mirrored).max()) / 2 for sign in (1, -1))
        return width, height

    def gershgorin_segment(self, direction: complex) -> Segment:
        """Return a segment that holds the spectrum of M, which lies along a direction."""
        along = ((self._centres - self.mean) / direction).real
        return self._segment(direction, -self._largest(self._radii - along), self._largest(along + self._radii))

    def lanczos_segment(self, direction: complex, steps: int) -> Segment:
        """Return a shorter one that is all but sure to: the extreme Ritz values, each moved out by its residual."""
        space, operator = self._space, self.operator(1 / direction / self.spread, self.mean, False)
        previous, current = 0.0, self._probes()[0].astype(operator.dtype)
        diagonal: list[float] = []
        lengths = [0.0]
        while len(diagonal) < steps and (not diagonal or lengths[-1] > math.sqrt(self._precision)):
            image = operator(current) - lengths[-1] * previous
            diagonal.append(space.ranks.sum(np.vdot(current, image).real[None]).item())
            image -= diagonal[-1] * current
            lengths.append(space.norm(image))
            previous, current = current, image / lengths[-1]
        values, vectors = la.eigh_tridiagonal(diagonal, lengths[1:-1])
        margins = lengths[-1] * abs(vectors[-1, [0, -1]]) + (values[-1] - values[0]) / steps**2
        outer = self.gershgorin_segment(direction)
        middle, half = ((outer.centre - self.mean) / direction).real, abs(outer.half)
        low, high = self.spread * (values[0] - margins[0]), self.spread * (values[-1] + margins[1])
        return self._segment(direction, max(low, middle - half), min(high, middle + half))

    @functools.cached_property
    def _probed(self) -> tuple[Array, float]:
        """Return the projection of M - mean I on two real unit vectors, and the mean length of their images."""
        space, probes = self._space, self._probes()
        images = bind(self.matrix, space, self.dtype, "A").on_rows(probes) - self.mean * probes
        return space.inner(probes, images), space.norm(images[0])

    def _probes(self) -> Array:
        space = self._space
        if space.ranks.distributed:
            rows = np.random.default_rng(space.ranks.rank).uniform(-1, 1, (2, space.n))
        else:
            rows = probe(2 * space.n).reshape(2, -1)
        return rows / space.row_norms(rows)[:, None]

    def _segment(self, direction: complex, low: float, high: float) -> Segment:
        return Segment(self.mean + direction * (low + high) / 2, direction * (high - low) / 2)

    def _largest(self, values: Reals) -> float:
        return float(max(self._space.ranks.gather(values.max(initial=-math.inf))))


def _real_if_possible(A: Matrix) -> tuple[complex, Matrix]:
    factor: complex = 1.0
    values = entries(A)
    if values.dtype.kind == "c" and not (values.flat[:1].real.any() or values.real.any()):
        values, factor = values.imag, 1j
    elif values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    elif values.dtype == double(values.dtype):
        return factor, A
    return factor, with_entries(A, np.ascontiguousarray(values, double(values.dtype)))
