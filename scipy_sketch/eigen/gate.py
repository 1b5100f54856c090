"""The judge of every eigenpair. It reads the caller's matrices, and knows nothing of the method.

A pair passes if its true residual is within what ``tol`` and rounding explain. Rounding explains a few hundred
roundings of the norm; but uneven units or a penalty make the norm so large that this would excuse nonsense. So the
residual must also be rounding of the entries that the vector meets, or leave half of the digits of a typical entry.
Last, no method can do better than an operator's own noise, or its want of symmetry.

The cheap tests come first, so a pair mostly costs one product.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import Indices, Matrix, Reals, Rows, Small, Vector
from ..operators.products import bind
from ..plan import is_transparent
from ..session import Session
from ..validation import complex_if, epsilon, is_explicit
from .request import Request
from .selection import preferred, transformed

#: A true residual within this many roundings of the norm of the operator is as good as it gets.
ROUNDINGS = 400
#: Locking adds up the residuals of all pairs, and a flaw of the operator is only sampled.
_SLACK = 10
#: Vectors are multiplied together up to this many entries, and this many at a time for their inner products.
_BATCH_ENTRIES, _GRAM_BATCH = 2**15, 8
#: A dense matrix of another type than the vectors is converted in this many parts.
_SLABS = 16
#: A vector with one large entry has one rounding error, which a single blend would often miss.
_SHARES = (1 / math.e, -1 / math.pi, math.sqrt(0.2))

Map = Callable[[Rows], Rows]


class Verdict(NamedTuple):
    """The evidence on some pairs."""

    #: True residuals, relative to the values.
    residuals: Reals
    #: For each pair, the evidence against it over what is allowed.
    excess: Reals
    #: Whether a pair has not lost a quarter of the digits beyond that. Ill conditioning can cost any method so many.
    usable: np.ndarray
    #: How far the operator was found from linear, or from Hermitian, relative to its norm.
    flaw: float

    @property
    def passed(self) -> bool:
        """Whether no other method could be expected to do better."""
        return bool(self.excess.max() <= 1)


class Gate:
    """Judges pairs by A x = λ M x, or by the caller's inverse if that is all that is known to define the problem."""

    def __init__(self, session: Session, request: Request) -> None:
        self._session, self._request, self._space = session, request, session.space
        self._eps, self._generator = epsilon(session.dtype), np.random.default_rng([session.ranks.rank, 0x6A7E])
        self._A, self._M = _Product(session, request.A, "A"), _Product(session, request.M, "M")
        self._inverse = _Product(session, request.OPinv if request.Minv is None else request.Minv, "the inverse")
        self._weight = self._A if request.mode == "buckling" else self._M
        self._is_lopsided = False

    @property
    def products(self) -> int:
        """How often the operator that SciPy would iterate has been applied."""
        return self._A.count if self._request.sigma is None else self._inverse.count

    def ranking(self, values: Small) -> Indices:
        """Return the indices of the k values that the caller's ``which`` and ``sigma`` prefer, the best first."""
        return preferred(values, self._request, self._session.dtype.kind != "c")

    def judge(self, values: Small, vectors: Callable[[slice], Rows]) -> Verdict:
        """Return the evidence on pairs whose vectors can be had a few at a time."""
        request, sizes = self._request, abs(transformed(values, self._request))
        self._is_lopsided = bool(sizes.min() < self._eps**0.5 * sizes.max())
        left, right = self._equation()
        shift = 0.0 if self._by_inverse else abs(request.sigma or 0)
        if self._by_inverse:
            # The way back from an eigenvalue to that of the inverse magnifies its rounding.
            values, nearby = (transformed(values * factor, request) for factor in (1, 1 + 4 * self._eps))
            blurs = abs(nearby - values)
        else:
            blurs = np.zeros(len(values))
        batch = len(values) if self._A.is_dense else max(_BATCH_ENTRIES // max(self._space.sizes), 1)
        largest, evidence = float(abs(values).max()), []
        for start in range(0, len(values), batch):
            rows = vectors(slice(start, start + batch))
            for index, images in enumerate(zip(rows, left(rows), right(rows), strict=True), start):
                evidence.append(self._weigh(values[index], *images, largest, shift, blurs[index]))
        residuals, excess, loss, flaws = np.nan_to_num(np.array(evidence).T, nan=math.inf, posinf=math.inf)
        if request.hermitian and request.return_eigenvectors:
            defect = self._want_of_orthonormality(vectors(slice(None)))
            excess, loss = np.maximum(excess, defect), np.maximum(loss, defect * self._eps**0.25)
        return Verdict(residuals, excess, loss <= 1, float(flaws.max()))

    def _weigh(
        self, value: complex, vector: Vector, image: Vector, weighted: Vector, largest: float, shift: float, blur: float
    ) -> tuple[float, float, float, float]:
        """Return the relative residual, its ratios to what passes and to what is usable, and the operator's flaw."""
        norm, eps, tol = self._space.norm, self._eps, _SLACK * self._request.tol
        difference = image - (value if image.dtype.kind == "c" else value.real) * weighted
        length, size = norm(vector), max(abs(value), shift)
        if not (0 < length < math.inf and (residual := norm(difference) / length) < math.inf):
            return math.inf, math.inf, math.inf, 0.0
        mass = norm(weighted) / length
        if residual <= (tol * largest + ROUNDINGS * eps * size) * mass:
            return residual / (max(abs(value), eps ** (2 / 3) * largest) * mass or 1.0), 0.0, 0.0, 0.0

        (left_norm, typical), (right_norm, _) = self._sizes
        whole = left_norm + size * right_norm
        relative = residual / (max(abs(value) * mass, eps ** (2 / 3) * typical) or 1.0)
        excused = tol * (largest * right_norm + (left_norm if self._is_backward else 0)) + blur
        allowed = min(ROUNDINGS * eps * whole, eps**0.5 * (size * mass + typical))
        flaw = 0.0
        if residual > excused + allowed:
            met, flaw = self._what_it_meets(value, vector / length, difference / (residual * length), size)
            allowed = min(ROUNDINGS * eps * whole, allowed + ROUNDINGS * eps * met)
            excused += _SLACK * flaw
        passes, usable = ((excused + share * allowed) or math.ulp(0) for share in (1, eps**-0.25))
        return relative, residual / passes, residual / usable, flaw / (whole or 1.0)

    def _what_it_meets(self, value: complex, vector: Vector, direction: Vector, size: float) -> tuple[float, float]:
        """Return the size of the terms in the residual of a unit vector, and the flaw of the operator there.

        With random signs the terms do not cancel. Noise shows as a want of additivity, and a want of symmetry shows
        along the direction of the residual.
        """
        space, (left, right) = self._space, self._equation()
        signs = np.sign(space.random(self._generator, vector.real.dtype))
        rows = np.array([vector, signs * vector, direction, *(vector + share * signs * vector for share in _SHARES)])
        images, weighted = left(rows), right(rows)
        met = space.norm(images[1]) + size * space.norm(weighted[1])
        images = images - (value if images.dtype.kind == "c" else value.real) * weighted
        flaw = max(
            space.norm(blend - images[0] - share * images[1]) for blend, share in zip(images[3:], _SHARES, strict=True)
        )
        if self._request.hermitian:
            tests = self._weight(rows[[0, 2]]) if self._by_inverse else rows[[0, 2]]
            tests = tests / (space.norm(tests[0]) or 1.0)
            products = space.inner(tests, images[[0, 2]] / (scale := space.norm(images[2]) or 1.0))
            flaw += scale * abs(products[1, 0] - products[0, 1].conjugate())
        return met, flaw

    def _want_of_orthonormality(self, rows: Rows) -> float:
        """Return the defect of the inner products over half of the digits, or over the weight's own asymmetry."""
        step = len(rows) if self._weight.is_identity else _GRAM_BATCH
        batches = (self._weight(rows[start : start + step]) for start in range(0, len(rows), step))
        gram = np.hstack([self._space.inner(rows, batch) for batch in batches])
        allowed = self._eps**0.5 + _SLACK * abs(gram - gram.conj().T).max()
        return float(np.nan_to_num(abs(gram - np.eye(len(rows))).max() / allowed, nan=math.inf))

    def _equation(self) -> tuple[Map, Map]:
        return (self._iterated, _identity) if self._by_inverse else (self._A, self._M)

    @property
    def _is_backward(self) -> bool:
        """Whether ``tol`` is that of an inverse, which bounds the residual of A only relative to its norm."""
        return self._request.sigma is not None and not self._by_inverse

    def _iterated(self, rows: Rows) -> Rows:
        """Apply the operator that the caller's inverse is part of."""
        request = self._request
        if request.part and rows.dtype.kind == "c":
            return self._iterated(rows.real) + 1j * self._iterated(rows.imag)
        right = self._A(rows) if request.sigma is None else self._weight(rows)
        images = self._inverse(self._A(rows) + request.sigma * right if request.mode == "cayley" else right)
        return images if not request.part else images.real if request.part == "r" else images.imag

    @functools.cached_property
    def _by_inverse(self) -> bool:
        """Whether a given inverse defines the problem. Beside OPinv, SciPy never applies A, which may be a dummy.

        So an operator is only tried if one value of the inverse is so huge that its rounding would excuse the others.
        """
        request = self._request
        if request.OPinv is None:
            return request.Minv is not None
        if all(self._space.ranks.gather(is_transparent(request.A))):
            return not self._inverts_the_matrix()
        try:
            return not (self._is_lopsided and self._inverts_the_matrix())
        except Exception:
            return True

    def _inverts_the_matrix(self) -> bool:
        request, space = self._request, self._space
        right = space.random(self._generator, self._session.dtype)[None]
        solution = self._inverse(right)
        image = self._A(solution) - request.sigma * self._M(solution)
        norm = self._size_of(self._A)[0] + abs(request.sigma or 0) * self._size_of(self._M)[0]
        return space.norm((image - right)[0]) <= ROUNDINGS * self._eps * norm * space.norm(solution[0])

    @functools.cached_property
    def _sizes(self) -> list[tuple[float, float]]:
        return [self._size_of(side) for side in self._equation()]

    def _size_of(self, side: Map) -> tuple[float, float]:
        """Estimate the norm of a map from below, and the size of its lighter rows."""
        if side is _identity or getattr(side, "is_identity", False):
            return 1.0, 1.0
        space = self._space
        image = side(space.random(self._generator, self._session.dtype)[None])
        sizes = abs(image[0][image[0] != 0])
        lighter = float(np.partition(sizes, len(sizes) // 4)[len(sizes) // 4]) if len(sizes) else math.inf
        stretch = space.norm(side(image / (space.norm(image[0]) or 1.0))[0])
        return max(space.largest(image), stretch), min(*space.ranks.gather(lighter), space.largest(image))


def _identity(rows: Rows) -> Rows:
    return rows


class _Product:
    """A caller's matrix, or the identity for None, applied to rows that may be complex when it is not."""

    def __init__(self, session: Session, matrix: Matrix, name: str) -> None:
        self._ranks, self._matrix = session.ranks, matrix
        self.count, self.is_identity = 0, matrix is None
        self._is_local = is_explicit(matrix) and not session.ranks.distributed
        self.is_dense = self._is_local and isinstance(matrix, np.ndarray)
        # Only an inverse with a complex shift can be complex in a real problem.
        is_complex = matrix is not None and any(session.ranks.gather(matrix.dtype.kind == "c"))
        self._dtype = complex_if(is_complex, session.dtype)
        self._operator = None if matrix is None or self._is_local else bind(matrix, session.space, self._dtype, name)

    def __call__(self, rows: Rows) -> Rows:
        if self.is_identity:
            return rows
        if rows.dtype.kind == "c" and self._dtype.kind != "c":
            images = self(np.ascontiguousarray(rows.real)).astype(rows.dtype)
            if (mixed := np.any(self._ranks.gather(rows.imag.any(axis=1)), axis=0)).any():
                images.imag[mixed] = self(rows.imag[mixed])
            return images
        self.count += len(rows)
        if self._operator is not None:
            return self._operator.on_rows(rows)
        if self.is_dense and self._matrix.dtype != rows.dtype:  # by slabs, which spares a converted copy of it all
            return np.hstack([rows @ slab.T for slab in np.array_split(self._matrix, _SLABS)])
        return np.ascontiguousarray((self._matrix @ rows.T).T)
