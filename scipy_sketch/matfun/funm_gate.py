"""The judge of every f(t A) b. It reads the caller's matrix, and knows nothing of the method.

There is no residual, so the method owes an estimate. Some functions allow a cheap test besides: the exponential that
of its own gate, and for a real symmetric matrix, the roots and the sign that of their square.
"""

import math

import numpy as np

from ..aliases import Vector
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from ..validation import double
from .gate import Gate
from .request import FunmRequest


def breach(session: Session, request: FunmRequest, y: Vector) -> float:
    """Return a lower bound on the relative error of y."""
    f, A, b, t = request[:4]
    if not (length := session.space.norm(y)) < math.inf:
        return math.inf
    if request.is_exponential and not isinstance(t, complex):
        return Gate(session, session.traits).breach(b[:, None], np.array([t]), y[None, :, None])
    is_real_array = session.traits.is_local and A.dtype.kind != "c"
    if f not in ("sqrt", "invsqrt", "sign") or not (length and t and is_real_array and session.traits.is_hermitian):
        return 0.0
    # f(t A) is symmetric, so yᵀ P y = bᵀ Q b wherever P f(t A)² = Q.
    b, y = (vector.astype(double(vector.dtype)) / length for vector in (b, y))
    norm = abs(t) * session.traits.norm
    Py, P_norm = (t * (A @ y), norm) if f == "invsqrt" else (y, 1.0)
    Qb, Q_norm = (t * (A @ b), norm) if f == "sqrt" else (b, 1.0)
    rounding = MANY_ROUNDINGS * epsilon(session.dtype) * (P_norm + Q_norm * np.vdot(b, b).real)
    defect = abs(y @ Py - b @ Qb) - rounding
    slope = float(np.linalg.norm(Py))
    # An error e explains a defect of up to 2 |P y| e + |P| e².
    return float(defect / (slope + math.sqrt(slope**2 + P_norm * defect))) if 0 < defect < math.inf else 0.0
