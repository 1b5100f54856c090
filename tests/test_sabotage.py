"""Each method's result is corrupted in turn. The call must still be right, or say that it is not."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from matfun_problems import opaque
from problems import (
    LARGE,
    anderson,
    backward_error,
    drift,
    function_of_second_difference,
    gaussian,
    grid,
    grid_values,
    path_laplacian,
    recirculating_flow,
    relative_error,
    rock,
    sylvester_residual,
    tridiagonal,
    with_singular_values,
)
from scipy.fft import dct, idct

import scipy_sketch as ss
from scipy_sketch.eigen import search
from scipy_sketch.eigen.arpack import ARPACK_REPEATS, Arpack
from scipy_sketch.eigen.davidson.iteration import DavidsonIteration
from scipy_sketch.linsolve.direct import lu
from scipy_sketch.linsolve.direct.prepared import Prepared
from scipy_sketch.linsolve.gmres import deflation
from scipy_sketch.linsolve.ladder.anatomy import Anatomy
from scipy_sketch.linsolve.routines import NamedMethod
from scipy_sketch.matfun import restarted
from scipy_sketch.matfun.exponential import chebyshev, dense, plan, polynomial_krylov, shift_invert, taylor
from scipy_sketch.matfun.exponential.uniformization import Uniformization
from scipy_sketch.preconditioners.multigrid import VCycle
from scipy_sketch.qr import least_squares
from scipy_sketch.svd import search as svd_search
from scipy_sketch.sylvester import dense as dense_equation
from scipy_sketch.sylvester import iteration as low_rank
from scipy_sketch.sylvester import schur

ONCE_OR_ALWAYS = pytest.mark.parametrize("times", [1, np.inf], ids=["once", "always"])


@pytest.fixture
def sabotage(monkeypatch):
    """Corrupt the first results of a function, and see to it that there was one."""
    hits = []

    def corrupt(owner, name, spoil, times=np.inf):
        honest = getattr(owner, name)

        def corrupted(*arguments, **options):
            result = honest(*arguments, **options)
            if result is None or len(hits) >= times:
                return result
            hits.append(name)
            return spoil(result)

        monkeypatch.setattr(owner, name, corrupted)

    yield corrupt
    assert hits, "the method did not run"


def outcome_of(call):
    """Return the result, and whether the caller was warned of it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call()
    return result, any(issubclass(each.category, ss.ConvergenceWarning) for each in caught)


def noisy(array, share=1e-2):
    return (array * (1 + share * gaussian(array.shape, seed=77))).astype(array.dtype)


def with_ghost(rows):
    return np.concatenate([rows[:1], rows[:1], rows[2:]])


SPOILS = pytest.mark.parametrize("spoil", [noisy, np.negative, lambda x: x * np.nan], ids=["noise", "sign", "NaN"])
PAIR_FAULTS = {
    "values": lambda values, rows: (noisy(values), rows),
    "vectors": lambda values, rows: (values, noisy(rows)),
    "ghost": lambda values, rows: (with_ghost(values), with_ghost(rows)),
    "NaN": lambda values, rows: (values, rows * np.nan),
}
EIGEN_METHODS = {
    "dense LAPACK": (ss.seigsh, anderson(6), {"which": "LA"}),
    "krylov-schur": (ss.seigsh, anderson(17), {"which": "LA", "accelerate": None}),
    "ira": (ss.seigs, recirculating_flow(16, 0.3), {"method": "ira"}),
    "Chebyshev": (ss.seigsh, anderson(30), {"which": "SA", "accelerate": "polynomial"}),
    "GMRES polynomial": (ss.seigs, recirculating_flow(24, 0.3), {"which": "SR", "accelerate": "polynomial"}),
    "shift-invert": (ss.seigsh, anderson(25), {"sigma": 0.0}),
    "rgs": (ss.seigs, recirculating_flow(16, 0.3), {"orth": "rgs"}),
}
if ARPACK_REPEATS:
    EIGEN_METHODS["ARPACK"] = ss.seigsh, anderson(17), {"which": "LA", "certify": False}


@ONCE_OR_ALWAYS
@pytest.mark.parametrize("fault", PAIR_FAULTS)
@pytest.mark.parametrize("method", EIGEN_METHODS)
def test_eigenpairs(sabotage, method, fault, times):
    (solver, A, options), history = EIGEN_METHODS[method], ss.History()

    def spoil(pairs):
        values, rows = PAIR_FAULTS[fault](pairs.values, pairs.vectors(slice(None)))
        return search.Pairs(values, rows.__getitem__)

    places = {"dense LAPACK": (search, "dense_pairs"), "ARPACK": (Arpack, "pairs")}
    sabotage(*places.get(method, (search, "extract")), spoil, times)
    (w, v), told = outcome_of(lambda: solver(A, 3, monitor=history, **options))
    assert method in history.plan
    assert times > 1 or not told
    assert told or la.norm(A @ v - v * w) < 1e-10 * abs(A).max()
    # Without symmetry a repeated pair may be right: it is all that a defective value has.
    assert told or solver is ss.seigs or la.norm(v.T @ v - np.eye(3)) < 1e-10


@ONCE_OR_ALWAYS
@pytest.mark.parametrize("fault", PAIR_FAULTS)
@pytest.mark.parametrize("call", ["seigsh", "subset_by_value", "slobpcg"])
def test_pairs_by_davidson(sabotage, force, call, fault, times):
    A, values = grid(16, 17), grid_values(16, 17)[:4]
    calls = {
        "seigsh": lambda: ss.seigsh(A, 4, sigma=0),
        "subset_by_value": lambda: ss.seigsh(A, subset_by_value=(0, 1.01 * values[-1])),
        "slobpcg": lambda: ss.slobpcg(A, gaussian((272, 4)), largest=False, tol=1e-11, maxiter=200),
    }
    force("Davidson")
    sabotage(DavidsonIteration, "pairs", lambda pairs: PAIR_FAULTS[fault](*pairs), times)
    (w, v), told = outcome_of(calls[call])
    assert not told or (call == "slobpcg" and (times > 1 or fault != "values"))
    assert told or relative_error(w, values) + la.norm(A @ v - v * w) < 1e-10


TRIPLET_FAULTS = {
    "left": lambda triplets: triplets._replace(left=noisy(triplets.left)),
    "right": lambda triplets: triplets._replace(right=noisy(triplets.right)),
    "values": lambda triplets: triplets._replace(values=1.001 * triplets.values),
    "ghost": lambda triplets: type(triplets)(*map(with_ghost, triplets)),
}
SVD_METHODS = {
    "dense SVD": (gaussian((30, 20)), {"which": "SM"}),
    "Gram matrix": (gaussian((3000, 60)), {}),
    "Golub-Kahan": (anderson(30), {"accelerate": None}),
    "Chebyshev filter": (anderson(30), {"accelerate": "polynomial"}),
    "LU": (tridiagonal(900), {"which": "SM"}),
}


@ONCE_OR_ALWAYS
@pytest.mark.parametrize("fault", TRIPLET_FAULTS)
@pytest.mark.parametrize("method", SVD_METHODS)
def test_singular_triplets(sabotage, method, fault, times):
    (A, options), history = SVD_METHODS[method], ss.History()
    sabotage(svd_search, "extract" if method != "dense SVD" else "Triplets", TRIPLET_FAULTS[fault], times)
    (u, s, vh), told = outcome_of(lambda: ss.ssvds(A, 3, monitor=history, **options))
    assert method in history.plan
    assert told or max(la.norm(A @ vh.T - u * s), la.norm(A.T @ u - vh.T * s), la.norm(vh @ vh.T - np.eye(3))) < 1e-7


@ONCE_OR_ALWAYS
@SPOILS
@pytest.mark.parametrize("accelerate", [None, "polynomial", "deflation"])
def test_linear_systems(sabotage, force, accelerate, spoil, times):
    force("GMRES")
    A, b = drift(LARGE, diagonal=2.05), gaussian(LARGE)
    sabotage(deflation.Deflation, "complete", spoil, times)
    x, info = ss.sgmres(A, b, rtol=1e-9, restart=12, maxiter=40, accelerate=accelerate)
    assert info > 0 or la.norm(b - A @ x) <= 1e-9 * la.norm(b)


@ONCE_OR_ALWAYS
@SPOILS
@pytest.mark.parametrize("rung", ["plain", "diagonal", "multigrid", "factors", "pivoted factors"])
@pytest.mark.parametrize("solver", [ss.sspsolve, ss.scg, ss.sbicgstab])
def test_rungs(sabotage, force, solver, rung, spoil, times):
    A = rock(40, 50, decades=1.5)
    A, b = sp.csr_array(A - (solver is ss.sbicgstab) * 0.01 * sp.triu(A, 1)), gaussian(2000)
    force(rung)
    sabotage(Anatomy, "solve", spoil, times)
    if solver is ss.sspsolve:
        assert backward_error(A, solver(A, b), b) <= 17 * np.finfo(float).eps
    else:
        x, info = solver(A, b, rtol=1e-8)
        assert (info, la.norm(b - A @ x) <= 1e-8 * la.norm(b)) == (0, True)


@ONCE_OR_ALWAYS
@SPOILS
def test_scipys_factorization(sabotage, spoil, times):
    A, b = rock(9, 9), gaussian(81)
    sabotage(Prepared, "solve_as_scipy", spoil, times)
    assert backward_error(A, ss.sspsolve(A, b), b) <= 17 * np.finfo(float).eps
    x, warned = outcome_of(lambda: ss.sspsolve(A, b, "COLAMD"))
    assert warned or backward_error(A, x, b) <= 17 * np.finfo(float).eps


@pytest.mark.parametrize("skew", [0, 0.01])
def test_a_cycle_that_overflows(sabotage, force, skew):
    A, b = rock(40, 50), gaussian(2000)
    A = sp.csr_array(A - skew * sp.triu(A, 1))
    force("multigrid")
    sabotage(VCycle, "_cycle", lambda x: x * np.inf)
    assert backward_error(A, ss.sspsolve(A, b), b) <= 17 * np.finfo(float).eps
    assert ss.sgmres(A, b)[1] == 0


def test_symmetric_factors(sabotage):
    A, b = rock(40, 50).tocsc(), gaussian(2000)
    sabotage(lu, "on_the_diagonal", lambda _: spla.splu(A * (1 + 1e-9)))
    assert backward_error(A, ss.sfactorized(A)(b), b) < 1e-13


@ONCE_OR_ALWAYS
@SPOILS
@pytest.mark.parametrize("solver", [ss.scg, ss.sbicgstab, ss.slgmres, ss.sgcrotmk])
def test_scipys_iterations(sabotage, solver, spoil, times):
    A, b = tridiagonal(2000, diagonal=3), gaussian(2000)
    sabotage(NamedMethod, "_by_scipy", spoil, times)
    x, info = solver(A, b, M=spla.aslinearoperator(sp.eye_array(2000)))
    assert info > 0 or la.norm(b - A @ x) <= 1e-5 * la.norm(b)


def insulated_rod(n, rate, start):
    """Return A, b and exp(A) b for diffusion that conserves the sum."""
    decay = np.exp(-4 * rate * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2)
    return -rate * path_laplacian(np.ones(n - 1)), start, idct(decay * dct(start))


EXPONENTIAL_METHODS = {
    dense.DenseExponential: (20, 30, {}),
    taylor.TaylorSeries: (3 * LARGE, 0.1, {}),
    chebyshev.ChebyshevSeries: (LARGE, 40, {}),
    polynomial_krylov.PolynomialKrylov: (LARGE, 5, {"orth": "rgs"}),
    shift_invert.ShiftInvert: (LARGE, 3e4, {}),
    Uniformization: (LARGE, 2, {}),
}


@pytest.mark.parametrize("factor", [1.001, 1e6, 0.0, np.nan])
@pytest.mark.parametrize("method", EXPONENTIAL_METHODS, ids=lambda method: method.name)
def test_exponentials(sabotage, method, factor):
    n, rate, options = EXPONENTIAL_METHODS[method]
    A, b, expected = insulated_rod(n, rate, np.eye(1, n)[0] if method is Uniformization else 1 + gaussian(n))

    def spoil(substep):
        return substep._replace(snapshots=[each._replace(state=factor * each.state) for each in substep.snapshots])

    sabotage(method, "advance", spoil)
    y, told = outcome_of(lambda: ss.sexpm_multiply(A, b, **options))
    assert told or relative_error(y, expected) < 1e-9


@pytest.mark.parametrize("wrap", [sp.csr_array, opaque])
def test_a_unitary_evolution(sabotage, wrap):
    A, b = -3j * tridiagonal(LARGE), gaussian(LARGE, complex)

    def spoil(substep):
        return substep._replace(snapshots=[each._replace(state=noisy(each.state)) for each in substep.snapshots])

    sabotage(polynomial_krylov.PolynomialKrylov, "advance", spoil)
    y = ss.sexpm_multiply(wrap(A), b, orth="cgs2")
    assert relative_error(y, function_of_second_difference(lambda z: np.exp(-3j * z), b)) < 1e-12


def test_the_sparse_series(sabotage):
    (A, _, _), B = insulated_rod(3000, 0.3, np.ones(3000)), sp.eye_array(3000, 400, format="csc")
    sabotage(plan, "sparse_series", lambda found: (1.001 * found[0], found[1]))
    assert abs(ss.sexpm_multiply(A, B) - spla.expm_multiply(A, B)).max() < 1e-13


@pytest.mark.parametrize("method", ["fom", "arnoldi", "gmres"])
@pytest.mark.parametrize("f", ["exp", "sqrt", "invsqrt", "sign"])
def test_functions(sabotage, f, method):
    A, b, expected = insulated_rod(LARGE, 1, 1 + gaussian(LARGE))
    A = A if f == "exp" else tridiagonal(LARGE, diagonal=3)
    sabotage(restarted.RestartedFunction, "run", lambda found: (1.001 * found[0], found[1]))
    y, told = outcome_of(lambda: ss.sfunm_multiply_krylov(f, A, b, method=method))
    assert told != (f == "exp")
    assert told or relative_error(y, expected) < 1e-6


@pytest.mark.parametrize("spoil", [noisy, np.zeros_like, lambda X: X * np.nan], ids=["noise", "zero", "NaN"])
@pytest.mark.parametrize("method", [(dense_equation, "solve_by_doubling"), (schur.BartelsStewart, "solve")])
def test_dense_equations(sabotage, method, spoil):
    n = 150 if method[0] is dense_equation else 12
    A, B, Q = gaussian((3, n, n)) / n**0.5 + 3 * np.eye(n)
    sabotage(*method, spoil)
    X, told = outcome_of(lambda: ss.ssolve_sylvester(A, B, Q))
    assert told or relative_error(A @ X + X @ B, Q) < 1e-8


@ONCE_OR_ALWAYS
@pytest.mark.parametrize("space", ["polynomial", "extended", "rational"])
def test_low_rank_equations(sabotage, space, times):
    A, C = drift(LARGE, diagonal=3), gaussian((LARGE, 2))
    sabotage(low_rank.LowRankIteration, "solve", lambda it: it._replace(X=it.X._replace(left=noisy(it.X.left))), times)
    X, told = outcome_of(lambda: ss.ssolve_sylvester(A, A, (C, C), space=space))
    assert told == (times > 1)
    assert told or sylvester_residual(A, A, C, C, X) < 1e-8


@pytest.mark.parametrize("spoil", [noisy, lambda x: x * np.nan], ids=["noise", "NaN"])
@pytest.mark.parametrize(
    ("method", "shape", "form"),
    [
        ("householder_lstsq", (300, 5), np.asarray),
        ("by_gram", (LARGE, 40), np.asarray),
        ("by_sketch", (LARGE, 40), sp.csr_array),
        ("by_sketch", (LARGE, 10), spla.aslinearoperator),
        ("whole_lstsq", (60, 50), sp.csr_array),
    ],
)
def test_least_squares(sabotage, method, shape, form, spoil):
    A, b = with_singular_values(shape[0], np.geomspace(1, 0.1, shape[1])), gaussian(shape[0])
    sabotage(least_squares, method, lambda solution: (spoil(solution[0]), *solution[1:]))
    (x, *_), told = outcome_of(lambda: ss.slstsq(form(A), b))
    assert told == (method == "whole_lstsq")
    assert told or relative_error(x, la.lstsq(A, b)[0]) < 1e-11
