"""Linear systems across ranks."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import relative_error
from ranks import LAST, ROWS, WORLD, A, D, b, spread, whole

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


def check_linear_systems_with_acceleration():
    slow = A - 0.58 * sp.eye_array(len(b))
    spread_slow, history = spread(slow), ss.History()
    for accelerate, options in [
        ("polynomial", {}),
        ("polynomial", {"M": sp.diags_array(1 / slow.diagonal()[ROWS]), "workers": 2}),
        ("deflation", {"accelerate": "deflation"}),
        ("deflation", {"accelerate": "deflation", "orth": "adaptive"}),
        ("deflation", {"accelerate": "deflation", "orth": "rhqr"}),
    ]:
        x, info = ss.sgmres(spread_slow, b[ROWS], rtol=1e-9, restart=15, monitor=history, comm=WORLD, **options)
        assert (info, accelerate in history.plan) == (0, True)
        assert relative_error(slow @ whole(x), b) <= 1e-9


def check_linear_systems_in_sequence():
    columns, space = np.column_stack([b, 0 * b, b[::-1]]), ss.RecycledSpace()
    for shift in (0, 0, 0.01):
        shifted = A + shift * sp.eye_array(len(b))
        X, info = ss.sgmres(spread(shifted), columns[ROWS], rtol=1e-9, restart=15, recycle=space, comm=WORLD)
        space = pickle.loads(pickle.dumps(space))
        assert info == 0
        assert relative_error(shifted @ whole(X), columns) <= 1e-9
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="same settings"):
            ss.sgmres(D, b[ROWS], recycle=ss.RecycledSpace() if LAST else space, comm=WORLD)


def check_linear_systems_with_a_preconditioner_that_varies_on_one_rank():
    scales, history = np.random.default_rng(0), ss.History()
    M = (
        spla.LinearOperator(D.shape, lambda r: r * scales.uniform(1, 2), dtype=float)
        if LAST
        else sp.eye_array(D.shape[0])
    )
    x, info = ss.sgmres(D, b[ROWS], rtol=1e-9, M=M, restart=20, monitor=history, comm=WORLD)
    assert (info, "flexible" in history.plan) == (0, True)
    assert relative_error(A @ whole(x), b) <= 1e-9
