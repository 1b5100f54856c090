"""Eigenproblems across ranks."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from problems import anderson, relative_error, tridiagonal
from ranks import WORLD, A, own, spread, whole

import scipy_sketch as ss


def check_eigenproblems():
    for solver, matrix in ((ss.seigs, A), (ss.seigsh, A + A.T)):
        for orth in ("auto", "rgs", "rhqr", "adaptive"):
            w, v = solver(spread(matrix), 2, orth=orth, comm=WORLD)
            assert relative_error(matrix @ whole(v), whole(v) * w) < 1e-12
            assert abs(w).min() > 6


def check_copies_and_filters():
    grid = sp.kronsum(tridiagonal(14), tridiagonal(14), format="csr")
    expected = la.eigvalsh(grid.toarray())[-4:]
    for solver in (ss.seigs, ss.seigsh):
        for options in ({}, {"accelerate": "polynomial", "ncv": 14}, {"v0": np.ones(196)[own(196)]}):
            w, v = solver(spread(grid), 4, tol=1e-8, comm=WORLD, **options)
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
