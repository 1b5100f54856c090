"""The QR factorization of long vectors."""

import numpy as np
import pytest
from problems import DTYPES, LARGE, eps, gaussian, with_singular_values

from scipy_sketch.options import Options
from scipy_sketch.orthogonalization.helpers.tall_qr import tall_qr, triangular_factor
from scipy_sketch.session import Session

MATRICES = {
    "well conditioned": lambda dtype: gaussian((LARGE, 8), dtype),
    "ill conditioned": lambda dtype: with_singular_values(LARGE, np.geomspace(1, eps(dtype) ** 0.3, 8), dtype),
    "dependent": lambda dtype: np.tile(gaussian((LARGE, 4), dtype), 2),
    "graded": lambda dtype: gaussian((LARGE, 8), dtype) * np.geomspace(1e-25, 1e15, 8, dtype="f"),
}


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("dtype", DTYPES)
def test_q_is_orthonormal_and_every_column_is_kept_to_its_own_rounding(dtype, kind, workers):
    W = MATRICES[kind](dtype)
    rows = W.T.copy()
    with Session(Options(workers=workers)) as session:
        space = session.start(W, dtype)
        alone = triangular_factor(space, [rows[:3], rows[3:]])
        R = tall_qr(space, rows)
    Q, W = rows.T.astype(complex), W.astype(complex)
    lengths = np.linalg.norm(W, axis=0)
    assert abs(Q.conj().T @ Q - np.eye(8)).max() < 100 * eps(dtype)
    assert (np.linalg.norm(Q @ R - W, axis=0) < 100 * eps(dtype) * lengths).all()
    assert not np.tril(R, -1).any()
    assert (abs(alone.conj().T @ alone - W.conj().T @ W) < 100 * eps(dtype) * np.outer(lengths, lengths)).all()
