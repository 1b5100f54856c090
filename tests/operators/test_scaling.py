"""Diagonal scalings, from the entries of a matrix and from its products."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, drift, gaussian

from scipy_sketch.operators.balancing import balancing_by_products
from scipy_sketch.operators.products import bind
from scipy_sketch.operators.scaling import Scaling
from scipy_sketch.options import Options
from scipy_sketch.session import Session


@given(seed=st.integers(0, 99), dtype=st.sampled_from(DTYPES), kind=st.sampled_from([np.asarray, sp.csr_array]))
def test_matrices_operators_and_vectors_are_scaled_alike_and_without_rounding(seed, dtype, kind):
    A = kind(np.rint(4 * gaussian((9, 9), dtype, seed)))
    x = np.eye(9, dtype=dtype)[seed % 9]
    first, second = (Scaling.nearest(3 * gaussian(9, seed=seed + each), A) for each in (1, 2))
    scaling = first.then(second)
    with Session(Options()) as session:
        image = scaling.operator(bind(A, session.start(A, dtype), dtype, "A"))(scaling.apply(x))
    np.testing.assert_array_equal(image, second.matrix(first.matrix(A)) @ scaling.apply(x))
    np.testing.assert_array_equal(scaling.undo(image), A @ x)
    assert image.dtype == dtype
    assert scaling.spread == scaling.diagonal.max() / scaling.diagonal.min()


def test_the_loss_is_what_the_worst_error_grows_by():
    scaling = Scaling(np.array([1, 2.0**-20]), 2.0**20)
    with Session(Options()) as session:
        space = session.start(np.eye(2), float)
        assert [scaling.loss(space, row[None]) for row in np.eye(2)] == [1, 2.0**20]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("decades", [0, 6, 12])
def test_products_alone_bring_the_norm_near_the_spectral_radius(decades, seed):
    units = sp.diags_array(10 ** np.random.default_rng(seed).uniform(0, decades, LARGE))
    A = sp.csr_array(units @ drift(LARGE) @ units.power(-1))
    with Session(Options(rng=seed)) as session:
        operator = bind(A, session.start(A, float), float, "A")
        scaling = balancing_by_products(operator, session.generator())
    assert abs(scaling.matrix(A)).sum(axis=1).max() < 1000
    assert decades or (not scaling and operator.count == 2)
