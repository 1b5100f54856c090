"""The residual polynomial of a GMRES cycle, applied to other vectors as a product of its factors.

Its roots are the harmonic Ritz values. In Leja order, and with copies where it is steep, rounding errors stay small
between the factors (Loe and Morgan, 2022).
"""

import math

import numpy as np
import scipy.linalg as la

from ..aliases import Array, DType, Small, Vector
from ..parallel.kernels import add_multiple
from ..rounding import MANY_ROUNDINGS, epsilon
from .products import Operator

#: The powers of 1 / eps by which rounding errors may have grown between two factors, and after the last.
_GROWTH_ON_THE_WAY, _GROWTH_AT_THE_END = 0.75, 0.25


class ResidualPolynomial:
    """π(z) = ∏ (1 - z / θ), which is 1 at zero and small where its roots θ lie.

    Applying it takes no inner product, and two vectors of workspace.

    Parameters
    ----------
    roots : ndarray
        Finite and not zero. For a real ``dtype`` they must come in conjugate pairs.
    dtype : dtype
        The type of the vectors that it will act on.

    Attributes
    ----------
    roots : ndarray
        In the order of application, with further copies of those at which π is steep.
    degree : int
        The products in one application.
    is_stable : bool
        Whether those copies keep rounding errors small. They cannot if many roots lie orders of magnitude apart.
    """

    def __init__(self, roots: Small, dtype: DType) -> None:
        eps = epsilon(dtype)
        roots = np.asarray(roots, complex)
        paired = (roots.imag != 0) & (dtype.kind != "c")
        factors = [np.array([root, root.conjugate()]) for root in roots[paired & (roots.imag > 0)]]
        factors, self.is_stable = _in_stable_order([*factors, *roots[~paired, None]], eps)
        self.roots = np.concatenate([roots[:0], *factors])
        self.degree = len(self.roots)
        self._weights = [_weights(factor, dtype, eps) for factor in factors]

    @classmethod
    def of_cycle(cls, hessenberg: Small, dtype: DType) -> "ResidualPolynomial":
        """Return the polynomial of GMRES, from the coefficients of an orthonormal Arnoldi basis.

        Its degree is zero if the cycle gained nothing.
        """
        return cls(harmonic_ritz_values(hessenberg, epsilon(dtype)), dtype)

    def __call__(self, points: Small | complex) -> Small:
        """Return the values of π, as complex numbers."""
        return np.prod(1 - np.asarray(points)[..., None] / self.roots, axis=-1)

    def of(self, A: Operator) -> Operator:
        """Return π(A)."""
        return Operator(A.space, A.dtype, lambda vector: self._apply(A, vector), fresh=True)

    def complement(self, A: Operator) -> Operator:
        """Return I - π(A), which is A times `inverse`."""

        def product(vector: Vector) -> Vector:
            vector = vector.astype(A.dtype, copy=False)
            image = self._apply(A, vector)
            return A.space.add(vector, image, -1.0, out=image)

        return Operator(A.space, A.dtype, product, fresh=True)

    def inverse(self, A: Operator) -> Operator:
        """Return p(A), where π(z) = 1 - z p(z): the approximate inverse that GMRES had found."""

        def product(vector: Vector) -> Vector:
            total = np.zeros(A.space.n, A.dtype)
            self._apply(A, vector, total)
            return total

        return Operator(A.space, A.dtype, product, fresh=True)

    def _apply(self, A: Operator, vector: Vector, total: Vector | None = None) -> Vector:
        """Return π(A) times a vector, and add p(A) times it to ``total``."""
        current = A.space.load(vector, np.empty(A.space.n, A.dtype))
        spare = np.empty(A.space.n, A.dtype)
        for first, *second in self._weights:
            if second:
                halfway = _add_image(A, current, first, current, spare, None)
                current = _add_image(A, halfway, second[0], current, current, total)
            elif total is None and len(A.space.blocks) == 1:
                add_multiple(current, first, A(current), yields=False)
            else:
                current, spare = _add_image(A, current, first, current, spare, total), current
        return current


def harmonic_ritz_values(hessenberg: Small, eps: float) -> Small:
    """Return the roots of the GMRES polynomial, without those that rounding errors cannot tell from 0 or infinity."""
    steps = hessenberg.shape[1]
    scale = abs(hessenberg).max(initial=0)
    if not 0 < scale < math.inf:
        return np.zeros(0, complex)
    Q, R = np.linalg.qr(hessenberg / scale)
    values = la.eigvals(R, Q[:steps].conj().T, check_finite=False)
    return scale * values[(MANY_ROUNDINGS * eps < abs(values)) & (abs(values) < eps**-0.5)]


def _add_image(A: Operator, vector: Vector, weight: complex, base: Vector, out: Vector, total: Vector | None) -> Vector:
    """Return ``base + weight * A @ vector`` in ``out``, and take ``weight * vector`` from ``total``."""

    def consume(block: slice, image: Array) -> None:
        image *= weight
        np.add(base[block], image, out=out[block])
        if total is not None:
            total[block] -= np.multiply(vector[block], weight, out=image)

    A.stream(vector, consume)
    return out


def _weights(factor: Small, dtype: DType, eps: float) -> tuple[complex, ...]:
    """Write a factor as 1 + a z, or one with a conjugate pair of roots as 1 + b z (1 + a z) with real a and b."""
    root = complex(factor[0])
    if len(factor) == 1:
        return (-1 / root if dtype.kind == "c" else -1 / root.real,)
    twice_cosine = math.copysign(max(2 * abs(root.real) / abs(root), eps), root.real)
    return -1 / twice_cosine / abs(root), -twice_cosine / abs(root)


def _in_stable_order(factors: list[Small], eps: float) -> tuple[list[Small], bool]:
    """Put factors in Leja order, and repeat one whenever the others have magnified rounding errors at its root.

    Also tell whether a limited number of repeats was enough. All sizes are logarithms to the base 1 / eps.
    """
    points = np.array([factor[0] for factor in factors])
    values = [abs(1 - points[:, None] / factor).prod(axis=1) for factor in factors]
    gains = np.log(np.maximum(values, eps)) / -math.log(eps)
    size = np.zeros(len(factors))
    errors = np.zeros(len(factors))
    waiting = np.ones(len(factors), bool)
    copies_left = 2 * len(factors)
    order: list[int] = []
    while True:
        allowed = _GROWTH_ON_THE_WAY if waiting.any() else _GROWTH_AT_THE_END
        if copies_left and errors[~waiting].max(initial=0) > allowed:
            copies_left -= 1
            chosen = np.where(waiting, 0, errors).argmax()
        elif waiting.any():
            chosen = np.where(waiting, size if order else abs(points), -np.inf).argmax()
        else:
            return [factors[index] for index in order], bool(errors.max(initial=0) <= allowed)
        order.append(int(chosen))
        waiting[chosen] = False
        size += gains[chosen]
        errors = np.maximum(errors + gains[chosen], 0)
