"""`patch_scipy`, and real clients."""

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

import scipy_sketch as ss
from scipy_sketch.session import Session

NAMES = [(spla, "gmres"), (spla, "eigs"), (spla, "eigsh"), (spla, "expm_multiply"), (la, "solve_sylvester")]
NAMES += [(spla, "funm_multiply_krylov")] * hasattr(spla, "funm_multiply_krylov")


def current():
    return [getattr(module, name) for module, name in NAMES]


@pytest.fixture
def solves(monkeypatch):
    """A list that grows whenever one of our solvers starts."""
    started, start = [], Session.start
    monkeypatch.setattr(Session, "start", lambda *arguments: (started.append(1), start(*arguments))[1])
    return started


def test_patches_nest_and_are_undone_after_an_error():
    originals, ours = current(), [getattr(ss, "s" + name) for _, name in NAMES]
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
    K, M, load, boundary = (
        laplace.assemble(basis),
        mass.assemble(basis),
        unit_load.assemble(basis),
        basis.get_dofs(),
    )
    system = skfem.condense(K, load, D=boundary)
    u = skfem.solve(*system, solver=lambda A, b: ss.sgmres(A, b, rtol=1e-10)[0])
    assert relative_error(u, skfem.solve(*system)) < 1e-8
    stiffness, inertia = skfem.condense(K, M, D=boundary, expand=False)
    np.testing.assert_allclose(ss.seigsh(stiffness, 3, inertia, sigma=0)[0] / np.pi**2, [2, 5, 5], rtol=1e-3)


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
