"""Linear systems across ranks."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import gaussian, grid, relative_error, rock
from ranks import LAST, ROWS, WORLD, A, D, b, own, spread, whole

import scipy_sketch as ss
from scipy_sketch.orthogonalization.registry import STRATEGIES
from scipy_sketch.plan import forcing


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


def check_the_ladder_of_blocks():
    hermitian, history = rock(30, 40), ss.History()
    right = gaussian(1200)
    for matrix, method in [(hermitian, "CG"), (sp.csr_array(hermitian - 0.1 * sp.triu(hermitian, 1)), "GMRES")]:
        for rung, name in [("diagonal", "the diagonal"), ("multigrid", "of each block"), ("factors", "of each block")]:
            with forcing(rung):
                x, info = ss.sgmres(spread(matrix), right[own(1200)], rtol=1e-9, monitor=history, comm=WORLD)
            first = history.plan.split(", then ")[0]
            assert (info, method in first, name in first) == (0, True, True)
            assert relative_error(matrix @ whole(x), right) <= 1e-9


def check_that_every_front_climbs_by_itself():
    matrix, right, history = rock(80, 90, decades=6), gaussian(7200), ss.History()
    for solver in (ss.scg, ss.sminres, ss.sbicgstab, ss.slgmres, ss.sgcrotmk):
        x, info = solver(spread(matrix), right[own(7200)], rtol=1e-7, monitor=history, comm=WORLD)
        assert (info, "of each block" in history.plan) == (0, True)
        assert relative_error(matrix @ whole(x), right) <= 1e-7
    with pytest.raises(ValueError, match="cannot run with comm"):
        ss.sbicgstab(D, b[ROWS], callback=print, comm=WORLD)


def check_an_asymmetry_between_the_blocks_alone():
    matrix, history = sp.csr_array(grid(20, 30) + sp.csr_array(([0.5], ([0], [599])), (600, 600))), ss.History()
    assert ss.sgmres(spread(matrix), b[ROWS], monitor=history, comm=WORLD)[1] == 0
    assert "CG" not in history.plan


def check_the_plain_recurrences_and_the_null_component():
    matrix, right = rock(20, 30, decades=3, is_sealed=True), b - b.mean()
    x, info = ss.scg(spread(matrix), right[ROWS], rtol=1e-9, comm=WORLD)
    assert (info, abs(whole(x).mean()) < 1e-8 * whole(x).std()) == (0, True)
    for solver, theirs in ((ss.scg, spla.cg), (ss.sminres, spla.minres)):
        M = sp.diags_array(1 / matrix.diagonal())
        x, info = solver(spread(matrix), right[ROWS], maxiter=5, M=sp.diags_array(M.diagonal()[ROWS]), comm=WORLD)
        assert (info, relative_error(whole(x), theirs(matrix, right, maxiter=5, M=M)[0]) < 1e-10) == (5, True)


def check_limits_that_ranks_could_read_differently():
    hard, history = spread(rock(20, 30)), ss.History()
    options = {"callback": float if LAST else None, "callback_type": "legacy", "accelerate": "preconditioner"}
    ss.sgmres(hard, b[ROWS], rtol=1e-12, maxiter=5, monitor=history, comm=WORLD, **options)
    assert history.iterations <= 5
    assert ss.sbicgstab(hard, b[ROWS], maxiter=5, monitor=history, comm=WORLD)[1] == 5
    assert history.matvecs <= 11
