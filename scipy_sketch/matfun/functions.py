"""The named functions, on small dense matrices."""

import cmath
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ..aliases import Small
from ..rounding import MANY_ROUNDINGS, epsilon
from .squaring import exponential

DenseFunction = Callable[[Small], Small]


def _square_root(matrix: Small, must_invert: bool = False) -> Small:
    """Return the principal root, real if it is, which older SciPy releases do not ensure.

    SciPy warns of an eigenvalue that is zero, and no thread can silence that for itself alone. So those are raised.
    """
    T, U = la.schur(matrix, check_finite=False)
    least = max((MANY_ROUNDINGS * epsilon(float)) ** 2 * abs(T).max(), math.ulp(0))
    # A block of two is a complex pair, whatever its diagonal is.
    is_zero = abs(T.diagonal()) + np.append(abs(T.diagonal(-1)), 0) + np.append(0, abs(T.diagonal(-1))) <= least
    if not np.isfinite(least) or (must_invert and is_zero.any()):
        raise la.LinAlgError("The matrix has no such root.")
    if not T.any():
        return T
    T[is_zero, is_zero] = least
    root = U @ la.sqrtm(T) @ U.conj().T
    is_real = matrix.dtype.kind != "c" and abs(root.imag).max() <= 1e-11 * abs(root).max()
    return root.real if is_real else root


def _inverse_square_root(matrix: Small) -> Small:
    return np.linalg.solve(_square_root(matrix, must_invert=True), np.eye(len(matrix), 1))


def _logarithm(matrix: Small) -> Small:
    """Take square roots until a Padé approximant is exact. SciPy's `logm` draws on the global random state."""
    T, U = la.schur(matrix)
    identity = np.eye(len(T))
    roots = 0
    while not np.linalg.norm(T - identity, 1) <= 0.5:
        if roots == 64 or not np.isfinite(T).all():
            raise la.LinAlgError("The matrix has no logarithm.")
        T = _square_root(T, must_invert=True)
        roots = roots + 1
    # log(I + X) is the integral of X (I + s X)⁻¹ over 0 < s < 1, and Gauss's rule for it is that approximant.
    X = T - identity
    nodes, weights = np.polynomial.legendre.leggauss(12)
    shifted = identity + (nodes[:, None, None] + 1) / 2 * X
    return 2.0 ** (roots - 1) * (U @ np.tensordot(weights, np.linalg.solve(shifted, X @ U[:1].conj().T), 1))


def _phi1(matrix: Small) -> Small:
    """Return (exp(X) - I) X⁻¹ e₁ from the exponential of a bordered matrix, so X may be singular."""
    bordered = np.pad(matrix, (0, 1))
    bordered[0, -1] = 1
    return exponential(bordered)[:-1, -1:]


def _sign(matrix: Small) -> Small:
    """Split the spectrum by an ordered Schur form; the coupling block solves a Sylvester equation."""
    T, U, count = la.schur(matrix, sort="rhp")
    signs = np.diag(np.where(np.arange(len(T)) < count, 1, -1)).astype(T.dtype)
    if 0 < count < len(T):
        trsyl = la.get_lapack_funcs("trsyl", (T,))
        coupling, scale, info = trsyl(T[:count, :count], T[count:, count:], 2 * T[:count, count:], isgn=-1)
        if info:
            raise la.LinAlgError("Eigenvalues on either side of the imaginary axis agree up to rounding.")
        signs[:count, count:] = coupling / scale
    return U @ (signs @ U[:1].conj().T)


#: Each returns at least the first column of f(X).
NAMED: dict[str, DenseFunction] = {
    "exp": exponential,
    "sqrt": _square_root,
    "invsqrt": _inverse_square_root,
    "log": _logarithm,
    "sign": _sign,
    "phi1": _phi1,
}
_SINGULAR_AT_ZERO: dict[str, Callable[[complex], complex]] = {
    "sqrt": cmath.sqrt,
    "invsqrt": lambda z: 1 / cmath.sqrt(z),
    "log": cmath.log,
    "sign": lambda z: float(np.sign(z.real)),
}


def on_numbers(f: DenseFunction | str, t: complex, root: float | None) -> Callable[[complex], complex] | None:
    """Return z -> f(t z), over t z - ``root`` if that is given; or None if f is known to be smooth at zero."""
    if (f not in _SINGULAR_AT_ZERO) if isinstance(f, str) else f is la.expm:
        return None

    def function(z: complex) -> complex:
        try:
            value = _SINGULAR_AT_ZERO[f](t * z) if isinstance(f, str) else np.asarray(f(np.array([[t * z]]))).item()
            return complex(value if root is None else value / (t * z - root))
        except Exception:
            return cmath.nan  # the caller has not asked for f at this point

    return function
