"""Linear systems across ranks."""

import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import relative_error
from ranks import ROWS, WORLD, A, D, b, whole

import scipy_sketch as ss
from scipy_sketch.orthogonalization.registry import STRATEGIES


def check_linear_systems():
    jacobi = sp.diags_array(1 / A.diagonal()[ROWS])
    cases = [{"orth": orth} for orth in STRATEGIES] + [{"orth": "rgs", "sketch": name} for name in ("srht", "gaussian")]
    for options in [
        *cases,
        {"M": jacobi, "side": "flexible"},
        {"workers": 2, "orth": "rhqr", "rng": WORLD.rank},
    ]:
        x, info = ss.sgmres(D, b[ROWS], rtol=1e-9, restart=12, comm=WORLD, **options)
        assert info == 0
        assert relative_error(A @ whole(x), b) <= 1e-9
    matrix_free = spla.LinearOperator(D.shape, D.matvec, dtype=float)
    assert relative_error(A @ whole(ss.sfom(matrix_free, 1j * b[ROWS], comm=WORLD)[0]), 1j * b) <= 1e-5
