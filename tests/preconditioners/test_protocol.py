"""Each preconditioner by itself: forecast, build, apply."""

import contextlib

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import (
    DTYPES,
    LARGE,
    drift,
    eps,
    gaussian,
    grid,
    lattice,
    recirculating_flow,
    relative_error,
    rock,
    saddle_point,
)
from soak import matrices

from scipy_sketch import History, sgmres, sspsolve
from scipy_sketch.krylov.arnoldi import Arnoldi
from scipy_sketch.operators.products import bind
from scipy_sketch.options import Options
from scipy_sketch.orthogonalization.basis import Purpose
from scipy_sketch.preconditioners import Decomposition, Diagonal, Multigrid, Polynomial
from scipy_sketch.preconditioners.plan import suits_multigrid
from scipy_sketch.session import Session


def polynomial(session):
    B = bind(session.traits.matrix, session.space, session.dtype, "A")
    return Polynomial(session.traits, B, Arnoldi(B, session.basis(9, Purpose.RESIDUAL)), 8)


RECIPES = {
    "diagonal": lambda session: Diagonal(session.traits, session.dtype, definite=False),
    "polynomial": polynomial,
    "multigrid": lambda session: Multigrid(session.traits, session.dtype),
    "factors": lambda session: Decomposition(session.traits, session.dtype),
}


@contextlib.contextmanager
def built(kind, A, dtype=None, workers=None):
    """Yield the recipe, the preconditioner, and its operator."""
    with Session(Options(workers=workers)) as session:
        session.start(A, dtype or A.dtype)
        recipe = RECIPES[kind](session)
        preconditioner = recipe.build(session)
        yield recipe, preconditioner, preconditioner.operator(session)


def cycles(A):
    """Count the cycles that GMRES takes for eight digits."""
    steps = []
    with built("multigrid", A) as (_, _, M):
        options = {
            "side": "flexible",
            "restart": 80,
            "maxiter": 1,
            "callback": steps.append,
            "callback_type": "pr_norm",
        }
        _, info = sgmres(
            A, A @ gaussian(A.shape[0]), M=spla.LinearOperator(A.shape, M, dtype=A.dtype), rtol=1e-8, **options
        )
    assert info == 0
    return len(steps)


@pytest.mark.parametrize("kind", RECIPES)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("scale", "workers"), [(1, 1), (-(2.0**50), 2), (2.0**-50, 1)])
def test_each_is_an_approximate_inverse_at_any_scale(kind, dtype, scale, workers):
    # The Jacobi iteration alone contracts by 2 / 5 on this matrix.
    A, x = scale * drift(LARGE, dtype, diagonal=5), gaussian(LARGE, dtype)
    b = A @ x
    b.flags.writeable = False
    with built(kind, A, workers=workers) as (recipe, preconditioner, M):
        image, estimate = M(b), recipe.forecast()
    assert image.dtype == dtype
    assert relative_error(image, x) <= (10 * eps(dtype) if kind == "factors" else 0.4)
    assert min(estimate.application, estimate.steps_per_digit, estimate.bytes, len(preconditioner.name)) > 0


@settings(max_examples=15)
@given(
    seed=st.integers(0, 99), decades=st.integers(0, 6), anisotropy=st.sampled_from([1, 1e3]), is_sealed=st.booleans()
)
def test_the_cycle_is_symmetric_and_contracts_in_energy(seed, decades, anisotropy, is_sealed):
    A = rock(30, 31, decades=decades, anisotropy=anisotropy, seed=seed, is_sealed=is_sealed)
    x, y = gaussian((2, A.shape[0]), seed=seed)
    with built("multigrid", A) as (_, _, M):
        left, right = M(A @ x), M(A @ y)
    energy = np.sqrt((x @ A @ x) * (y @ A @ y))
    assert abs(y @ A @ left - x @ A @ right) <= 1e3 * eps("f") * energy
    assert (x - left) @ A @ (x - left) < x @ A @ x


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda m: grid(5 * m, 5 * m), 14),
        (lambda m: rock(m, m, m, decades=6), 18),
        (lambda m: rock(m, m, m, anisotropy=1e3), 18),
        (lambda m: grid(m, m, m, shift=0.1j), 14),
        (lambda m: recirculating_flow(5 * m, 1e-3), 32),
        (lambda m: lattice(m // 2 + 5, m // 2 + 5, m // 2 + 5), 36),
    ],
    ids=["plate", "contrast", "layers", "complex", "transport", "solid"],
)
def test_cycles_hardly_grow_with_the_mesh(make, most):
    assert max(cycles(make(14)), cycles(make(28))) <= most


def test_the_directions_of_a_solid_are_found_field_by_field_too():
    A = lattice(60, 60)
    order = np.arange(A.shape[0]).reshape(-1, 2).T.ravel()
    assert cycles(sp.csr_array(A[order][:, order])) <= 1.3 * cycles(A) <= 45


def test_scattered_penalties_hardly_slow_the_cycle(force):
    A, steps = rock(150, 150, decades=2), []
    force("multigrid")
    for penalty in (0, 1e8):
        history = History()
        sspsolve(
            A + sp.diags_array(penalty * (gaussian(22_500) > 2.9) * A.diagonal()), np.ones(22_500), monitor=history
        )
        assert history.plan.startswith("CG with multigrid;")
        steps.append(history.iterations)
    assert steps[1] <= 1.2 * steps[0]


def test_levels_that_fill_in_are_refused():
    weights = matrices.links(np.random.default_rng(0), 5000, 5000, 6)
    with pytest.raises(la.LinAlgError, match="fill in"), built("multigrid", matrices.laplacian(weights + weights.T)):
        pass


def test_multigrid_is_offered_to_diffusion_alone():
    def suits(A):
        with Session(Options()) as session:
            session.start(A, A.dtype)
            return suits_multigrid(session.traits)

    assert all(map(suits, [-grid(50, 50), lattice(9, 9, 9), recirculating_flow(50, 1e-4), 1j * grid(40, 40)]))
    assert not any(map(suits, [grid(200, 200, shift=0.2), saddle_point(20), drift(500, diagonal=0.5), np.eye(99)]))


def test_a_saddle_point_is_factorized_on_its_diagonal():
    A = saddle_point(40)
    x = gaussian(A.shape[0])
    with built("factors", A) as (_, preconditioner, M):
        assert preconditioner.name == "symmetric-mode SuperLU"
        assert relative_error(M(A @ x), x) < 1e-2


@pytest.mark.parametrize("kind", ["diagonal", "multigrid", "factors"])
def test_duplicates_and_wide_indices_are_taken_and_left_as_they_are(kind, capfd):
    A = rock(40, 40)
    indices, starts = A.indices.repeat(2).astype(np.int64), 2 * A.indptr.astype(np.int64)
    doubled = sp.csr_array((A.data.repeat(2) / 2, indices, starts), A.shape)
    for array in (doubled.data, doubled.indices, doubled.indptr):
        array.flags.writeable = False
    b, state = gaussian(1600), np.random.get_state()  # noqa: NPY002
    with built(kind, A) as (_, _, plain), built(kind, doubled) as (_, _, M):
        assert relative_error(M(b), plain(b)) < 1e-4
    assert capfd.readouterr() == ("", "")
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002


def test_a_weight_bounds_what_multigrid_makes_of_a_null_vector():
    A = rock(30, 30, decades=0, is_sealed=True)
    with Session(Options()) as session:
        session.start(A, float)
        cycle = Multigrid(session.traits, session.dtype, 1e-4).build(session).operator(session)
        assert 1e3 < cycle(A.diagonal()).mean() < 2e4
