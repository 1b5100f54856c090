"""QR and least squares across ranks."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from problems import gaussian, relative_error
from ranks import ROWS, WORLD, N, b, own, whole

import scipy_sketch as ss


def check_factorizations():
    W = gaussian((N, 9), seed=2)
    for method in ("rcholqr", "rgs", "rhqr", "cgs2"):
        for matrix in (W, W[:, [0, 1, 0]], W[:8]):
            Q, R = ss.sqr(matrix[own(len(matrix))], method=method, orthonormal=True, block_size=4, comm=WORLD)
            assert relative_error(whole(Q) @ R, matrix) < 1e-14
            assert np.linalg.cond(whole(Q)) < 1 + 1e-13
    for kind in (np.asarray, sp.csr_array):
        assert relative_error(ss.slstsq(kind(W[ROWS]), b[ROWS], comm=WORLD)[0], la.lstsq(W, b)[0]) < 1e-12
    assert np.linalg.cond(whole(ss.sbiorthogonalize(W[ROWS], W[ROWS], comm=WORLD)[0])) < 4
