"""What `v0` and `certify` mean, and the sign of a vector."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import DTYPES, LARGE, anderson, eps, gaussian, is_complex, recirculating_flow
from soak.judging import Counted
from soak.matrices import links, with_phases

from scipy_sketch import patch_scipy, seigs, seigsh, ssvds

pytestmark = pytest.mark.filterwarnings("error")


def products_of(solver, A, **options):
    operator = Counted(A)
    return solver(operator, 1, **options)[0][0], operator.products


@pytest.mark.parametrize(("name", "which"), [("eigsh", "SA"), ("eigs", "SR")])
def test_under_the_patch_a_warm_start_costs_what_it_does_scipy(name, which):
    A = sp.csr_array(anderson(142) - sp.diags_array(3 * np.eye(1, 142**2, 5000)[0]))
    exact, vector = spla.eigsh(A, 1, which="SA")
    options = {"which": which, "v0": vector[:, 0] + 1e-5 * gaussian(142**2), "ncv": 5, "tol": 1e-3}
    theirs = products_of(getattr(spla, name), A, **options)[1]
    with patch_scipy():
        value, warm = products_of(getattr(spla, name), A, **options)
        checked = products_of(getattr(spla, name), A, **options, certify=True)[1]
        assert pickle.loads(pickle.dumps(getattr(spla, name))) is getattr(spla, name)
    assert value == pytest.approx(exact[0], rel=1e-3)
    assert warm <= 2 * theirs
    assert warm < checked == products_of(seigs if name == "eigs" else seigsh, A, **options)[1]


def test_under_the_patch_a_cold_start_is_still_certified():
    A = sp.diags_array(np.append([-2.0, -1], np.linspace(0, 1, LARGE - 2)), format="csr")
    v0 = np.append(0, np.ones(LARGE - 1))
    with patch_scipy(), pytest.warns(UserWarning, match="certify=False"):
        assert spla.eigsh(A, 1, which="SA", v0=v0)[0] == pytest.approx([-2])


@pytest.mark.parametrize("points", [7, 16, 101])
@pytest.mark.parametrize("solver", ["seigsh", "seigs", "ssvds"])
def test_a_start_within_a_sector(solver, points):
    n = points**2
    inside = sp.csr_array(anderson(points) + sp.diags_array(9 * np.eye(1, n)[0]))
    A, v0 = sp.block_diag([inside, 2 * inside], "csr"), np.append(gaussian(n), np.zeros(n))
    top = spla.eigsh(inside, 1)[0]

    def largest(**options):
        if solver == "ssvds":
            return ssvds(A, 1, v0=v0, **options)[1]
        return (seigs if solver == "seigs" else seigsh)(A, 1, v0=v0, **options)[0]

    assert largest(certify=False) == pytest.approx(top)
    with pytest.warns(UserWarning, match="certify=False"):
        assert largest() == pytest.approx(2 * top)


def test_a_start_on_one_unknown_of_a_connected_matrix_is_no_sector():
    A = links(np.random.default_rng(0), 4000, 3000, 12)
    s = ssvds(A, 6, v0=np.eye(1, 3000)[0], tol=1e-3)[1]
    assert s == pytest.approx(spla.svds(A, 6, return_singular_vectors=False), rel=1e-3)


@pytest.mark.parametrize("solver", [seigs, seigsh, ssvds])
def test_certify_is_a_flag(solver):
    with pytest.raises(TypeError, match="certify"):
        solver(anderson(5), 2, certify="no")


def vectors_of(solver, A, **options):
    return ssvds(A, 4, **options)[2].conj().T if solver is ssvds else solver(A, 4, **options)[1]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [36, LARGE])
@pytest.mark.parametrize("solver", [seigs, seigsh, ssvds])
def test_signs_depend_on_neither_the_start_nor_the_threads_nor_rounding(solver, n, dtype):
    A = anderson(int(n**0.5))
    A = sp.csr_array(A + sp.diags_array(np.append([40.0, 30, 20, 10], np.zeros(A.shape[0] - 4))))
    A = (with_phases(np.random.default_rng(0), A) if is_complex(dtype) else A).astype(dtype)
    first = vectors_of(solver, A)
    for seed in (1, 2):
        nudged = A + sp.diags_array(10 * eps(dtype) * gaussian(A.shape[0], seed=seed)).astype(dtype)
        assert la.norm(vectors_of(solver, nudged, rng=seed, workers=seed) - first) < eps(dtype) ** 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_vector_of_one_sign_is_positive(seed):
    v = seigs(recirculating_flow(20, 0.3), 1, which="SR", rng=seed)[1]
    u, _, vh = ssvds(abs(gaussian((300, 200))), 1, rng=seed)
    assert min(v.real.min(), u.min(), vh.min()) > 0
