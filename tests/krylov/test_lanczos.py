"""The three-term recurrence, and the test for missed eigenvalues that runs on it."""

import itertools

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from problems import DTYPES, LARGE, eps, gaussian

from scipy_sketch.krylov.certificate import Complement, has_none_beyond
from scipy_sketch.krylov.lanczos import lanczos
from scipy_sketch.operators.products import bind
from scipy_sketch.options import Options
from scipy_sketch.session import Session


def diagonal(session, entries, dtype):
    matrix = sp.diags_array(entries, format="csr", dtype=dtype)
    return bind(matrix, session.space, dtype, "A")


@pytest.mark.parametrize("scale", [1e-15, 1, 1e15])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_coefficients_give_gauss_quadrature(dtype, is_weighted, scale):
    values = np.linspace(-1, 2, LARGE)
    masses = np.linspace(1, 5, LARGE) if is_weighted else np.ones(LARGE)
    start = gaussian(LARGE, dtype)
    with Session(Options()) as session:
        session.start(np.empty((LARGE, 0)), dtype)
        weight = diagonal(session, masses, dtype) if is_weighted else None
        steps = lanczos(diagonal(session, scale * values, dtype), start.copy(), weight)
        alpha, beta = np.array([step[:2] for step in itertools.islice(steps, 20)]).T / scale
    nodes, vectors = la.eigh_tridiagonal(alpha, beta[:-1])
    expected = np.average(np.exp(values), weights=masses * abs(start) ** 2)
    assert vectors[0] ** 2 @ np.exp(nodes) == pytest.approx(expected, rel=LARGE**0.5 * eps(dtype))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_further_copy_is_never_ruled_out_and_its_absence_is(copies, side, seed):
    values = side * np.append(np.full(copies, 1.02), np.linspace(0, 1, LARGE - copies))
    with Session(Options()) as session:
        session.start(np.empty((LARGE, 0)), float)
        found = Complement(np.eye(1, LARGE))
        generator = np.random.default_rng(seed)
        is_shown = has_none_beyond(diagonal(session, values, float), found, 1.01 * side, side, generator, 500)
    assert is_shown == (copies == 1)
