"""Eigenproblems across ranks."""

from problems import relative_error
from ranks import WORLD, A, spread, whole

import scipy_sketch as ss


def check_eigenproblems():
    for solver, matrix in ((ss.seigs, A), (ss.seigsh, A + A.T)):
        for orth in ("auto", "rgs", "rhqr", "adaptive"):
            w, v = solver(spread(matrix), 2, orth=orth, comm=WORLD)
            assert relative_error(matrix @ whole(v), whole(v) * w) < 1e-12
            assert abs(w).min() > 6
