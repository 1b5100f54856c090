"""The judge of the pairs of `slobpcg`: true residuals, against a tolerance that is absolute as SciPy's is."""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Reals, Rows
from ...operators.products import Operator, times
from ...rounding import epsilon
from ..davidson.subspace import norms


class BlockVerdict(NamedTuple):
    """The evidence on some pairs."""

    #: The norms of A x - λ B x, but for its part along B Y. They are infinite if the vectors are not orthonormal.
    residuals: Reals
    #: How far the projection of A is from Hermitian, relative to its size.
    asymmetry: float


def judge(A: Operator, B: Operator | None, constraints: Rows | None, values: Reals, rows: Rows) -> BlockVerdict:
    """Return the evidence on pairs. The constraints must be orthonormal in the inner product of B."""
    space = A.space
    images, weighted = A.on_rows(rows), times(B, rows)
    projection = space.inner(rows, images)
    asymmetry = float(abs(projection - projection.conj().T).max() / (abs(projection).max() or 1.0))
    defect = abs(space.inner(rows, weighted) - np.eye(len(rows))).max()
    images -= values[:, None].astype(rows.real.dtype) * weighted
    if constraints is not None:
        defect = max(defect, abs(space.inner(constraints, weighted)).max())
        space.transform(-space.inner(constraints, images).T, times(B, constraints), images, add=True)
    is_orthonormal = defect <= epsilon(rows.dtype) ** 0.25
    return BlockVerdict(norms(space, images) if is_orthonormal else np.full(len(rows), math.inf), asymmetry)
