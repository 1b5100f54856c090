"""The QR factorization of long vectors.

Cholesky QR runs at the speed of matrix products, and is stable on well-conditioned vectors, as they are after one pass
of it (Yamamoto, Nakatsukasa, Yanagisawa and Fukaya, 2015). Others get Householder QR on each rank, and then of the
stacked factors (Demmel, Grigori, Hoemmen and Langou, 2012).
"""

import numpy as np

from ...aliases import Rows, Small
from ...parallel.kernels import CHUNK_ENTRIES
from ...parallel.space import Space
from ...validation import double
from .factors import cholesky_factor, invert_triangular, positive_qr, r_factor, scaled_condition

#: Up to this condition number of the vectors at unit length, one Cholesky factor makes them orthonormal.
_WELL_CONDITIONED = 4


def tall_qr(space: Space, rows: Rows) -> Small:
    """Do in place what Gram-Schmidt does, but stably, and return R. Dependent vectors give way to other directions."""
    limits = np.finfo(rows.dtype)
    R = np.eye(len(rows))
    for _ in range(2):
        gram = space.inner(rows, rows)
        factor = cholesky_factor(gram, limits.eps)
        if factor is None or not gram.diagonal().real.min() > limits.tiny / limits.eps:
            break
        R = factor @ R
        if scaled_condition(factor) <= _WELL_CONDITIONED:
            space.transform(invert_triangular(factor).T, rows, rows)
            return R
        space.substitute(factor, rows, rows)
    return _householder(space, rows) @ R


def _householder(space: Space, rows: Rows) -> Small:
    # With the largest entries on top, each is perturbed relative to its own size.
    order = np.argsort(-abs(rows).max(axis=0), kind="stable")
    basis, factor = np.linalg.qr(rows.T[order])
    factors = space.ranks.gather(factor.astype(double(factor.dtype)))
    joint, R = positive_qr(np.vstack(factors))
    first = sum(map(len, factors[: space.ranks.rank]))
    rows.T[order] = basis @ joint[first : first + len(factor)].astype(rows.dtype)
    return R


def triangular_factor(space: Space, groups: list[Rows]) -> Small:
    """Return R alone for the vectors in all groups, by Householder QR of a few entries of them at a time."""
    count = sum(map(len, groups))
    width = max(CHUNK_ENTRIES // max(count, 1), 8 * count)

    def kernel(share: slice) -> Small:
        factor = np.zeros((0, count), np.result_type(*groups, np.float64))
        for start in range(share.start, share.stop, width):
            piece = np.vstack([group[:, start : min(start + width, share.stop)] for group in groups])
            factor = r_factor(np.hstack([factor.T, piece]).T)
        return factor

    return r_factor(np.vstack(space.ranks.gather(np.vstack(space.for_shares(count * space.n, kernel)))))
