"""Eigenproblems across ranks."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from problems import anderson, gaussian, grid, grid_values, relative_error, solid
from ranks import WORLD, A, own, spread, whole

import scipy_sketch as ss


def check_eigenproblems():
    for solver, matrix in ((ss.seigs, A), (ss.seigsh, A + A.T)):
        for orth in ("auto", "rgs", "rhqr", "adaptive"):
            w, v = solver(spread(matrix), 2, orth=orth, comm=WORLD)
            assert relative_error(matrix @ whole(v), whole(v) * w) < 1e-12
            assert abs(w).min() > 6


def check_copies_and_filters():
    expected = grid_values(14, 14)[-4:]
    for solver in (ss.seigs, ss.seigsh):
        for options in ({}, {"accelerate": "polynomial", "ncv": 14}, {"v0": np.ones(196)[own(196)]}):
            w, v = solver(spread(grid(14, 14)), 4, tol=1e-8, comm=WORLD, **options)
            assert abs(np.sort(w.real) - expected).max() < 1e-7
            assert np.linalg.cond(whole(v)) < 100


def check_a_penalty():
    free = anderson(12)
    w, _ = ss.seigsh(spread(free + sp.diags_array(1e20 * np.eye(144)[0])), 3, which="SA", comm=WORLD)
    assert relative_error(w, la.eigvalsh(free.toarray()[1:, 1:])[:3]) < 1e-12


def check_signs_and_sectors():
    for solver, matrix in ((ss.seigs, A), (ss.seigsh, A + A.T)):
        assert relative_error(whole(solver(spread(matrix), 2, comm=WORLD)[1]), solver(matrix, 2)[1]) < 1e-10
    levels, v0 = sp.diags_array(np.append([1.0, 2], np.linspace(3, 4, 298))), 1 - np.eye(300)[0]
    w = ss.seigsh(spread(levels), 1, which="SA", v0=v0[own(300)], certify=False, comm=WORLD)[0]
    assert abs(w - 2) < 1e-12


def check_lobpcg():
    K, M, values = solid(14, 13)
    X, rows = gaussian((182, 3)), own(182)
    first = la.eigh(K.toarray(), M.toarray())[1][rows, :1]
    options = {"M": lambda V: V / 3, "Y": first, "largest": False, "tol": 1e-10, "maxiter": 200, "comm": WORLD}
    for given in (spread(K), spread(K).__matmul__):
        w, v = ss.slobpcg(given, X[rows], spread(M), **options)
        assert relative_error(w, values[1:4]) < 1e-13
        assert relative_error(K @ whole(v), M @ whole(v) * w) < 1e-8


def check_an_interval_at_an_end():
    values = grid_values(14, 14)
    w, v = ss.seigsh(spread(grid(14, 14)), subset_by_value=(0.1, 1), comm=WORLD)
    assert relative_error(w, values[(values > 0.1) & (values <= 1)]) < 1e-13
    assert relative_error(whole(v).T @ whole(v), np.eye(len(w))) < 1e-13
