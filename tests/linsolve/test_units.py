"""A change of units changes the answer only as the mathematics says, and SciPy solves nothing that we do not."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import drift, eps, gaussian, path_laplacian, relative_error, tridiagonal

from scipy_sketch import sfom, sgmres

N, RTOL = 100, 1e-9
SOLVERS = {
    "sgmres": sgmres,
    "sfom": sfom,
    "plain": lambda A, b, **options: sgmres(A, b, accelerate=None, **options),
    "opaque": lambda A, b, **options: sgmres(spla.aslinearoperator(A), b, **{"restart": 20, **options}),
    "polynomial": lambda A, b, **options: sgmres(A, b, accelerate="polynomial", **{"restart": 20, **options}),
}
solvers, seeds = st.sampled_from(list(SOLVERS)), st.integers(0, 999)


def meets_the_tolerance(A, x, b):
    """Allow for the rounding of the residual itself, which may be summed in another order here."""
    return la.norm(b - A @ x) <= RTOL * la.norm(b) + 4 * eps(float) * la.norm(abs(A) @ abs(x))


@settings(max_examples=20)
@given(name=solvers, seed=seeds, decades=st.floats(0, 12), ordered=st.booleans())
def test_a_diagonal_similarity_gives_the_right_answer_or_a_failure(name, seed, decades, ordered):
    exponents = np.random.default_rng(seed).uniform(-0.5, 0.5, N)
    units = 10 ** (decades * (np.sort(exponents) if ordered else exponents))
    A, b = sp.diags_array(units) @ drift(N) @ sp.diags_array(1 / units), units * gaussian(N, seed=seed)
    x, info = SOLVERS[name](A, b, rtol=RTOL, maxiter=100)
    assert np.isfinite(x).all()
    assert info > 0 or meets_the_tolerance(A, x, b)
    assert info == 0 or not ordered


@given(name=solvers, seed=seeds, power=st.integers(-150, 150), phase=st.sampled_from([1, -1, 1j]))
def test_a_scalar_multiple_divides_the_answer(name, seed, power, phase):
    A, b, factor = drift(N), gaussian(N, seed=seed), phase * 10.0**power
    x, info = SOLVERS[name](factor * A, b, rtol=RTOL)
    assert info == 0
    assert relative_error(factor * x, la.solve(A.toarray(), b)) < np.linalg.cond(A.toarray()) * RTOL


@settings(max_examples=20)
@given(name=solvers, seed=seeds, shift=st.floats(-5, 5) | st.floats(-1e12, 1e12))
def test_a_shift_gives_the_right_answer_or_a_failure(name, seed, shift):
    A, b = drift(N) + shift * sp.eye_array(N), gaussian(N, seed=seed)
    x, info = SOLVERS[name](A, b, rtol=RTOL, maxiter=100)
    assert info > 0 or meets_the_tolerance(A, x, b)
    assert info == 0 or -4.3 < shift < -0.1


def family(kind, rng):
    b = rng.standard_normal(N)
    if kind == "graded":
        scales = sp.diags_array(np.geomspace(1, 10 ** rng.uniform(1, 5), N))
        A = scales @ drift(N, diagonal=3)
        return A, A @ b
    if kind == "non-normal":
        return tridiagonal(N, -rng.uniform(1.5, 1.95), 2.0, -rng.uniform(0, 0.05)), b
    if kind == "reducible":
        source = sp.csr_array(10 ** rng.uniform(0, 5) * rng.standard_normal((N - 2, 2)))
        return sp.block_array([[drift(N - 2), source], [None, sp.eye_array(2)]], format="csr"), b
    if kind == "nearly singular":
        A = path_laplacian(rng.uniform(1, 2, N - 1)) + sp.csr_array(np.eye(N) * 10 ** rng.uniform(-12, -2))
        return A, A @ b
    return tridiagonal(N, diagonal=2 + 10 * rng.random(N) ** 8), np.eye(N)[rng.integers(N)]


@pytest.mark.parametrize("kind", ["graded", "non-normal", "reducible", "nearly singular", "localized"])
@pytest.mark.parametrize("seed", range(2))
def test_what_scipy_solves_is_solved(kind, seed):
    A, b = family(kind, np.random.default_rng(seed))
    is_solved = spla.gmres(A, b, rtol=RTOL, maxiter=30)[1] == 0
    for name, solver in SOLVERS.items():
        x, info = solver(A, b, rtol=RTOL, maxiter=None if is_solved else 30)
        assert info > 0 or meets_the_tolerance(A, x, b), name
        assert info == 0 or not is_solved or name == "sfom", name
