"""Truncated SVDs across ranks."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import gaussian, with_singular_values
from ranks import LAST, ROWS, WORLD, A, D, N, whole

import scipy_sketch as ss

VALUES = np.append([2, 2, 1.5], np.linspace(1, 0.5, 67))
X = with_singular_values(N, VALUES, complex)


def holds(matrix, u, s, vh, expected):
    u, k = whole(u), len(s)
    assert abs(s - np.sort(expected)).max() < 1e-13
    assert max(abs(matrix @ vh.conj().T - u * s).max(), abs(u.conj().T @ matrix - s[:, None] * vh).max()) < 1e-13
    assert max(abs(u.conj().T @ u - np.eye(k)).max(), abs(vh @ vh.conj().T - np.eye(k)).max()) < 1e-13


def check_every_method():
    choices = [{}, {"accelerate": "polynomial"}, {"orth": "rgs", "ncv": 12, "v0": gaussian(70)}, {"which": "SM"}]
    for kind in (np.asarray, sp.csc_array, spla.aslinearoperator):
        for options in choices:
            expected = VALUES[-4:] if "which" in options else VALUES[:4]
            holds(X, *ss.ssvds(kind(X[ROWS]), 4, comm=WORLD, **options), expected)


def check_low_rank_and_a_distributed_matrix():
    low = with_singular_values(N, np.append([1, 1e-9], np.zeros(58)))
    holds(low, *ss.ssvds(low[ROWS], 4, comm=WORLD), [1, 1e-9, 0, 0])
    holds(low[:, :2], *ss.ssvds(low[ROWS, :2], 1, comm=WORLD), la.svdvals(low[:, :2])[:1])
    u, s, vh = ss.ssvds(D, 2, comm=WORLD)
    holds(A.toarray(), u, s, whole(vh.T).T, la.svdvals(A.toarray())[:2])


def check_that_one_rank_stops_or_fails_for_all():
    def stop(record):
        if LAST:
            raise StopIteration

    history = ss.History()
    ss.ssvds(X[ROWS], 4, accelerate=None, monitor=[history, stop], comm=WORLD)
    assert history.status is ss.Status.STOPPED
    for kind in (np.asarray, spla.aslinearoperator):
        with pytest.raises(ValueError, match="NaN"):
            ss.ssvds(kind(X[ROWS] * (np.nan if LAST else 1)), comm=WORLD)
    with pytest.raises(ValueError, match="must not be wide"):
        ss.ssvds(np.ones((2, 30)), 1, comm=WORLD)
