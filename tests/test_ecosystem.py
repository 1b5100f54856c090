"""`patch_scipy`, and real clients."""

import pickle
import sys
import types

import networkx as nx
import numpy as np
import pyamg
import pylops
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import skfem
from problems import drift, gaussian, implicit_flow_step, relative_error, tridiagonal
from scipy.optimize import newton_krylov
from skfem.models import laplace, mass, unit_load
from sklearn.cluster import SpectralClustering
from sklearn.decomposition import PCA, KernelPCA, TruncatedSVD
from sklearn.manifold import SpectralEmbedding

import scipy_sketch as ss
from scipy_sketch import session, stand_ins

NAMES = [(spla, "gmres"), (spla, "eigs"), (spla, "eigsh"), (spla, "expm_multiply"), (la, "solve_sylvester")]
NAMES += [(spla, "svds"), (la, "solve_continuous_lyapunov")]
NAMES += [(spla, "funm_multiply_krylov")] * hasattr(spla, "funm_multiply_krylov")


def current():
    return [getattr(module, name) for module, name in NAMES]


@pytest.fixture
def solves():
    """A list that grows whenever one of our solvers has run."""
    started = []
    session.plan_listeners.append(started.append)
    yield started
    session.plan_listeners.remove(started.append)


def test_patches_nest_and_are_undone_after_an_error():
    originals, ours = current(), [getattr(stand_ins, "s" + name, getattr(ss, "s" + name)) for _, name in NAMES]
    with pytest.raises(KeyError), ss.patch_scipy():
        with ss.patch_scipy():
            assert current() == ours
        assert current() == ours
        raise KeyError
    assert current() == originals


def test_a_patch_can_last_for_a_program():
    originals, patch = current(), ss.patch_scipy()
    try:
        assert spla.gmres is ss.sgmres
    finally:
        patch.undo()
    assert current() == originals


@pytest.fixture
def package(monkeypatch):
    """Import modules of the package "client" from their source."""

    def load(name, source):
        monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
        exec(source, vars(module))
        return module

    return load


def test_named_packages_are_rebound_and_restored(package):
    source = "from scipy.sparse.linalg import eigsh as arpack\nfrom scipy_sketch import sgmres as gmres, seigs"
    theirs, early, namesake = spla.eigsh, package("client", source), package("clientele", source)
    with ss.patch_scipy():
        assert early.arpack is theirs
    with ss.patch_scipy("client"):
        with ss.patch_scipy("client", "scipy_sketch"):
            late = package("client.late", "from scipy.sparse.linalg import eigsh\nfrom scipy_sketch import seigs")
        assert (early.arpack, late.eigsh, namesake.arpack) == (stand_ins.seigsh, stand_ins.seigsh, theirs)
    assert (early.arpack, late.eigsh) == (theirs, theirs)
    assert (early.gmres, early.seigs, late.seigs) == (ss.sgmres, ss.seigs, ss.seigs)


def test_an_inner_patch_restores_its_own_packages_only(package):
    client, theirs = package("client", "from scipy.sparse.linalg import svds"), spla.svds
    with ss.patch_scipy():
        ss.patch_scipy("client").undo()
        assert (client.svds, spla.svds) == (theirs, ss.ssvds)


def test_bad_package_names_are_told():
    originals = current()
    with pytest.raises(ValueError, match="'scikit-learn'"):
        ss.patch_scipy("scikit-learn")
    with pytest.raises(TypeError, match="names"):
        ss.patch_scipy(["sklearn"])
    with pytest.warns(UserWarning, match="'sklaern'"):
        ss.patch_scipy("sklaern").undo()
    assert current() == originals


CLOUD = gaussian((400, 3)) * [3, 2, 1] + 9 * (np.arange(400) % 2)[:, None] * [0, 0, 1]
CLIENTS = {
    "SpectralEmbedding": lambda: SpectralEmbedding(2, n_neighbors=12, random_state=0).fit_transform(CLOUD[::2]),
    "SpectralClustering": lambda: SpectralClustering(2, gamma=0.3, assign_labels="cluster_qr").fit_predict(CLOUD),
    "TruncatedSVD": lambda: TruncatedSVD(4, algorithm="arpack").fit_transform(sp.csr_array(gaussian((500, 300)))),
    "PCA": lambda: PCA(4, svd_solver="arpack").fit_transform(sp.csr_array(gaussian((500, 300)) + 1)),
    "KernelPCA": lambda: KernelPCA(3, kernel="rbf", gamma=0.05, eigen_solver="arpack").fit_transform(CLOUD),
    "centrality": lambda: np.array(list(nx.eigenvector_centrality_numpy(nx.barabasi_albert_graph(400, 2, 0)).values())),
}


@pytest.mark.parametrize("name", CLIENTS)
def test_clients_get_the_same_answer_under_the_patch(name, solves):
    expected = CLIENTS[name]()
    assert not solves
    with ss.patch_scipy("sklearn", "networkx"):
        got = CLIENTS[name]()
    assert solves
    if name == "SpectralClustering":
        got, expected = got == got[0], expected == expected[0]
    assert relative_error(1.0 * got, 1.0 * expected) < 1e-9


def test_a_modal_analysis_by_scikit_fem_under_the_patch(solves):
    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP2())
    system = skfem.condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
    with ss.patch_scipy("skfem"):
        values, _ = skfem.solve(*system, solver=skfem.solver_eigen_scipy_sym(k=3, sigma=0.0))
    assert solves
    np.testing.assert_allclose(values / np.pi**2, [2, 5, 5], rtol=1e-3)


def test_we_never_call_ourselves_under_the_patch(solves):
    A = drift(20).toarray()
    with ss.patch_scipy():
        X = la.solve_sylvester(A, A, A)
    assert relative_error(A @ X + X @ A, A) < 1e-14
    assert len(solves) == 1


def test_svds_under_the_patch(solves):
    A = sp.csr_array(gaussian((200, 90)))
    with ss.patch_scipy():
        values = spla.svds(A, 4, return_singular_vectors=False)
    assert solves
    np.testing.assert_allclose(np.sort(values), la.svdvals(A.toarray())[3::-1])


@pytest.mark.parametrize("patched", [False, True])
def test_newton_krylov(patched, solves):
    def equations(u):
        return drift(100) @ u + u**3 - 1

    if patched:
        with ss.patch_scipy():
            root = newton_krylov(equations, np.zeros(100), method="gmres", f_tol=1e-10)
    else:
        root = newton_krylov(equations, np.zeros(100), method=ss.sgmres, f_tol=1e-10)
    assert solves
    assert abs(equations(root)).max() < 1e-10


def test_as_the_accelerator_of_pyamg():
    A, b, residuals = implicit_flow_step(50), gaussian(2500), []
    x, info = pyamg.ruge_stuben_solver(A).solve(b, tol=1e-9, accel=ss.sgmres, residuals=residuals, return_info=True)
    assert info == 0
    assert 1 < len(residuals) < 30
    assert relative_error(A @ x, b) <= 1e-9


def test_a_scikit_fem_assembly():
    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP2())
    system = skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
    u = skfem.solve(*system, solver=lambda A, b: ss.sgmres(A, b, rtol=1e-10)[0])
    assert relative_error(u, skfem.solve(*system)) < 1e-8


def test_pylops_operators():
    derivative = pylops.FirstDerivative(300, kind="forward")
    operator, b = pylops.Diagonal(np.linspace(1, 2, 300)) + derivative.H @ derivative, gaussian(300)
    matrix = operator.todense()
    assert relative_error(ss.sgmres(operator, b, rtol=1e-12)[0], la.solve(matrix, b)) < 1e-10
    assert relative_error(ss.seigsh(operator, 2)[0], la.eigvalsh(matrix)[-2:]) < 1e-12
    assert relative_error(ss.sexpm_multiply(-operator, b), la.expm(-matrix) @ b) < 1e-12


@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_every_sparse_format(layout, kind):
    matrix, b = tridiagonal(40, diagonal=3).toarray(), gaussian(40)
    A = getattr(sp, f"{layout}_{kind}")(matrix)
    results = [
        (ss.sgmres(A, b, rtol=1e-12, M=A, restart=40, workers=2)[0], la.solve(matrix, b)),
        (ss.seigsh(A, 2, sigma=0)[0], la.eigvalsh(matrix)[:2]),
        (ss.sexpm_multiply(A, b), la.expm(matrix) @ b),
        (
            ss.ssolve_sylvester(A, A, (b, b), rtol=1e-12).toarray(),
            la.solve_sylvester(matrix, matrix, np.outer(b, b)),
        ),
        (ss.slstsq(A, b)[0], la.solve(matrix, b)),
    ]
    assert max(relative_error(*pair) for pair in results) < 1e-10


def test_a_function_from_before_the_patch_can_be_pickled():
    before, module = spla.eigsh, spla.eigsh.__module__
    with ss.patch_scipy():
        stored = pickle.dumps([before, spla.eigsh, spla.splu])
        assert pickle.loads(stored) == [before, spla.eigsh, spla.splu]
    assert (pickle.loads(stored)[0], before.__module__) == (spla.eigsh, module)
