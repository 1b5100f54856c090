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

from ..aliases import DType, Indices, Matrix, Reals, Rows, Small, Vector
from ..operators.products import Counter, bind
from ..parallel.space import Space
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from ..validation import complex_if
from .request import Request
from .selection import preferred, transformed

#: Locking adds up the residuals of all pairs, and a flaw of the operator is only sampled.
_SLACK = 10
#: Vectors are multiplied together up to this many entries, and this many at a time for their inner products.
_BATCH_ENTRIES = 2**15
_GRAM_BATCH = 8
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


class _Term:
    """One side of the equation that pairs are judged by: a map of rows, or None for the identity."""

    def __init__(self, space: Space, dtype: DType, images: Map | None) -> None:
        self._space, self._dtype, self._images = space, dtype, images
        self.is_identity = images is None

    def __call__(self, rows: Rows) -> Rows:
        return rows if self._images is None else self._images(rows)

    @functools.cached_property
    def sizes(self) -> tuple[float, float]:
        """An estimate from below of its norm, and one of the size of its lighter rows."""
        if self.is_identity:
            return 1.0, 1.0
        space = self._space
        image = self(space.random(np.random.default_rng([space.ranks.rank, 0x512E]), self._dtype)[None])
        sizes = abs(image[0][image[0] != 0])
        lighter = float(np.partition(sizes, len(sizes) // 4)[len(sizes) // 4]) if len(sizes) else math.inf
        stretch = space.norm(self(image / (space.norm(image[0]) or 1.0))[0])
        return max(space.largest(image), stretch), min(*space.ranks.gather(lighter), space.largest(image))


class _Problem(NamedTuple):
    """left(x) = θ right(x), for the eigenvalues themselves or for those of the caller's inverse."""

    left: _Term
    right: _Term
    by_inverse: bool
    #: The largest |θ| of all pairs, and the size of the shift that they were found with.
    largest: float
    shift: float


class Gate:
    """Judges pairs by A x = λ M x, or by the caller's inverse if that is all that is known to define the problem."""

    def __init__(self, session: Session, request: Request, counter: Counter) -> None:
        self._session = session
        self._request = request
        self._space = session.space
        self._eps = epsilon(session.dtype)
        # Products count if they are with the operator that SciPy would iterate.
        self._A = self._term(request.A, "A", counter if request.sigma is None else Counter())
        self._M = self._term(request.M, "M", Counter())
        inverse = request.OPinv if request.Minv is None else request.Minv
        self._inverse = self._term(inverse, "the inverse", Counter() if request.sigma is None else counter)
        self._weight = self._A if request.mode == "buckling" else self._M

    @property
    def norm(self) -> float:
        """An estimate from below of the norm of A."""
        return self._A.sizes[0]

    def ranking(self, values: Small) -> Indices:
        """Return the indices of the k values that the caller's ``which`` and ``sigma`` prefer, the best first."""
        return preferred(values, self._request, self._session.dtype.kind != "c")

    def judge(self, values: Small, vectors: Callable[[slice], Rows]) -> Verdict:
        """Return the evidence on pairs whose vectors can be had a few at a time."""
        request, space, dtype = self._request, self._space, self._session.dtype
        theta = transformed(values, request)
        if self._judges_by_inverse(abs(theta)):
            # The way back from an eigenvalue to that of the inverse magnifies its rounding.
            errors = abs(transformed(values * (1 + 4 * self._eps), request) - theta)
            terms = _Term(space, dtype, self._iterated), _Term(space, dtype, None)
            problem = _Problem(*terms, True, float(abs(theta).max()), 0.0)
        else:
            theta = values
            errors = np.zeros(len(values))
            problem = _Problem(self._A, self._M, False, float(abs(theta).max()), abs(request.sigma or 0))
        batch = len(values) if self._session.traits.is_dense else max(_BATCH_ENTRIES // max(space.sizes), 1)
        evidence = []
        for start in range(0, len(values), batch):
            rows = vectors(slice(start, start + batch))
            for index, images in enumerate(zip(rows, problem.left(rows), problem.right(rows), strict=True), start):
                evidence.append(self._weigh(problem, theta[index], errors[index], *images))
        residuals, excess, loss, flaws = np.fmin(evidence, math.inf).T  # NaN counts as inf
        if request.hermitian and request.return_eigenvectors:
            defect = self._want_of_orthonormality(vectors(slice(None)))
            excess = np.maximum(excess, defect)
            loss = np.maximum(loss, defect * self._eps**0.25)
        return Verdict(residuals, excess, loss <= 1, float(flaws.max()))

    def _weigh(
        self, problem: _Problem, value: complex, error: float, vector: Vector, image: Vector, weighted: Vector
    ) -> tuple[float, float, float, float]:
        """Return the relative residual, its ratios to what passes and to what is usable, and the operator's flaw."""
        norm, eps, largest = self._space.norm, self._eps, problem.largest
        tol = _SLACK * self._request.tol
        difference = image - (value if image.dtype.kind == "c" else value.real) * weighted
        length = norm(vector)
        size = max(abs(value), problem.shift)
        if not (0 < length < math.inf and (residual := norm(difference) / length) < math.inf):
            return math.inf, math.inf, math.inf, 0.0
        mass = norm(weighted) / length
        if residual <= (tol * largest + MANY_ROUNDINGS * eps * size) * mass:
            return residual / (max(abs(value), eps ** (2 / 3) * largest) * mass or 1.0), 0.0, 0.0, 0.0

        left_norm, typical = problem.left.sizes
        right_norm = problem.right.sizes[0]
        whole = left_norm + size * right_norm
        relative = residual / (max(abs(value) * mass, eps ** (2 / 3) * typical) or 1.0)
        # The tolerance of an inverse bounds the residual of A only relative to its norm.
        is_backward = self._request.sigma is not None and not problem.by_inverse
        excused = tol * (largest * right_norm + (left_norm if is_backward else 0)) + error
        allowed = min(MANY_ROUNDINGS * eps * whole, eps**0.5 * (size * mass + typical))
        flaw = 0.0
        if residual > excused + allowed:
            met, flaw = self._what_it_meets(problem, value, vector / length, difference / (residual * length))
            allowed = min(MANY_ROUNDINGS * eps * whole, allowed + MANY_ROUNDINGS * eps * met)
            excused += _SLACK * flaw
        passes, usable = ((excused + share * allowed) or math.ulp(0) for share in (1, eps**-0.25))
        return relative, residual / passes, residual / usable, flaw / (whole or 1.0)

    def _what_it_meets(
        self, problem: _Problem, value: complex, vector: Vector, direction: Vector
    ) -> tuple[float, float]:
        """Return the size of the terms in the residual of a unit vector, and the flaw of the operator there.

        With random signs the terms do not cancel. Noise shows as a want of additivity, and a want of symmetry shows
        along the direction of the residual.
        """
        space = self._space
        signs = np.sign(space.random(self._generator, vector.real.dtype))
        rows = np.array([vector, signs * vector, direction, *(vector + share * signs * vector for share in _SHARES)])
        images, weighted = problem.left(rows), problem.right(rows)
        met = space.norm(images[1]) + max(abs(value), problem.shift) * space.norm(weighted[1])
        images = images - (value if images.dtype.kind == "c" else value.real) * weighted
        flaw = max(map(space.norm, images[3:] - images[0] - np.outer(_SHARES, images[1]).astype(images.dtype)))
        if self._request.hermitian:
            tests = self._weight(rows[[0, 2]]) if problem.by_inverse else rows[[0, 2]]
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
        return float(np.fmin(abs(gram - np.eye(len(rows))).max() / allowed, math.inf))

    def _iterated(self, rows: Rows) -> Rows:
        """Apply the operator that the caller's inverse is part of."""
        request = self._request
        if request.part and rows.dtype.kind == "c":
            return self._iterated(rows.real) + 1j * self._iterated(rows.imag)
        right = self._A(rows) if request.sigma is None else self._weight(rows)
        images = self._inverse(self._A(rows) + request.sigma * right if request.mode == "cayley" else right)
        return images if not request.part else images.real if request.part == "r" else images.imag

    def _judges_by_inverse(self, sizes: Reals) -> bool:
        """Tell whether a given inverse defines the problem. Beside OPinv, SciPy never applies A, which may be a dummy.

        So an operator is only tried if one value of the inverse is so huge that its rounding would excuse the others.
        """
        if self._request.OPinv is None:
            return self._request.Minv is not None
        if self._session.traits.is_transparent:
            return not self._inverts_the_matrix
        try:
            return not (sizes.min() < self._eps**0.5 * sizes.max() and self._inverts_the_matrix)
        except Exception:
            return True

    def _term(self, matrix: Matrix, name: str, counter: Counter) -> _Term:
        space, dtype = self._space, self._session.dtype
        if matrix is None:
            return _Term(space, dtype, None)
        # Only an inverse with a complex shift can be complex in a real problem.
        own = complex_if(any(space.ranks.gather(matrix.dtype.kind == "c")), dtype)
        return _Term(space, dtype, bind(matrix, space, own, name).counted_by(counter).on_rows)

    @functools.cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self._space.ranks.rank, 0x6A7E])

    @functools.cached_property
    def _inverts_the_matrix(self) -> bool:
        request, space = self._request, self._space
        right = space.random(self._generator, self._session.dtype)[None]
        solution = self._inverse(right)
        image = self._A(solution) - request.sigma * self._M(solution)
        norm = self._A.sizes[0] + abs(request.sigma or 0) * self._M.sizes[0]
        return space.norm((image - right)[0]) <= MANY_ROUNDINGS * self._eps * norm * space.norm(solution[0])
