"""QR and least squares across ranks."""

from unittest import mock

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import gaussian, relative_error
from ranks import LAST, ROWS, WORLD, N, b, own, whole

import scipy_sketch as ss


def check_factorizations():
    W = gaussian((N, 9), seed=2)
    for method in ("rcholqr", "rgs", "rhqr", "cgs2"):
        for matrix in (W, W[:, [0, 1, 0]], W[:8]):
            Q, R = ss.sqr(matrix[own(len(matrix))], method=method, orthonormal=True, block_size=4, comm=WORLD)
            assert relative_error(whole(Q) @ R, matrix) < 1e-14
            assert np.linalg.cond(whole(Q)) < 1 + 1e-13
    for kind in (np.asarray, sp.csr_array, spla.aslinearoperator):
        assert relative_error(ss.slstsq(kind(W[ROWS]), b[ROWS], comm=WORLD)[0], la.lstsq(W, b)[0]) < 1e-12
    steep = np.column_stack([W, W[:, 0] + 1e-8 * b])
    assert ss.slstsq(steep[ROWS], b[ROWS] + 1, comm=WORLD)[1] < 1.000001 * la.lstsq(steep, b + 1)[1]
    assert np.linalg.cond(whole(ss.sbiorthogonalize(W[ROWS], W[ROWS], comm=WORLD)[0])) < 4


def check_that_one_rank_short_of_memory_refuses_for_all():
    W, rows = gaussian((12, 9)), own(12)
    calls = [
        lambda: ss.sqr(W[rows], comm=WORLD),
        lambda: ss.slstsq(W[rows], b[:12][rows], comm=WORLD),
        lambda: ss.slstsq(sp.csr_array(gaussian((N, 9))[ROWS]), b[ROWS], comm=WORLD),
    ]
    for call in calls:
        with mock.patch("scipy_sketch.errors.fits_in_memory", return_value=not LAST), pytest.raises(MemoryError):
            call()
