"""Matrices that a diagonal scaling makes Hermitian, as it does a reversible Markov chain."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from eigen_measures import mismatch, residual
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, anderson, eps, gaussian, tridiagonal, twisted

from scipy_sketch import History, seigs
from scipy_sketch.operators.symmetrizing import hermitian_form

pytestmark = pytest.mark.filterwarnings("error")


def similar(A, scales):
    return sp.csr_array(sp.diags_array(scales) @ A @ sp.diags_array(1 / scales))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("seed", "decades"), [(0, 0.1), (1, 1), (2, 4)])
def test_large_problems(dtype, seed, decades):
    diagonal = np.append(np.linspace(0, 1, LARGE - 3), [2, 3, 4])
    exact = la.eigvalsh_tridiagonal(diagonal, np.full(LARGE - 1, 0.3), "i", (LARGE - 3, LARGE - 1))
    scales = 10 ** np.random.default_rng(seed).uniform(0, decades, LARGE)
    A = similar(twisted(tridiagonal(LARGE, 0.3, diagonal, 0.3), np.result_type(dtype, float)), scales).astype(dtype)
    w, v = seigs(A, 3, which="LR", rng=seed, monitor=(history := History()))
    assert history.plan.startswith("A is similar to a Hermitian matrix")
    assert w.dtype == v.dtype == np.result_type(dtype, np.complex64)
    assert max(mismatch(w, exact), residual(A, w, v) / 10**decades) < 300 * eps(dtype)


@given(st.integers(0, 1000), st.integers(2, 12), st.floats(0, 5))
def test_the_scaling_is_recovered(seed, points, decades):
    S, scales = sp.csr_array(anderson(points, seed)), 10 ** (decades * gaussian(points**2, seed=seed))
    found, scaling = hermitian_form(similar(S, scales))
    assert abs(found - S).max() < 256 * eps(float)
    assert np.ptp(np.log(scaling.diagonal / scales)) < 256 * eps(float)


@pytest.mark.parametrize("factor", [1 + 1e-10, -1, 0])
def test_one_edge_that_disagrees_is_enough(factor):
    A = similar(anderson(20), np.linspace(1, 2, 400)).tolil()
    A[210, 211] *= factor
    assert hermitian_form(sp.csr_array(A)) is None
