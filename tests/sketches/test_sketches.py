import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, eps, gaussian, relative_error

from scipy_sketch import SRHT, Gaussian, SparseSign
from scipy_sketch.sketches.folded import Folded

PUBLIC = [SparseSign, SRHT, Gaussian]


@pytest.mark.parametrize("kind", [*PUBLIC, Folded])
@pytest.mark.parametrize("subspace", ["random", "leading coordinates", "scattered coordinates", "smooth"])
def test_subspaces_keep_their_lengths(kind, subspace):
    n, k = 20_011, 30
    basis = {
        "random": gaussian((n, k)),
        "leading coordinates": np.eye(n, k),
        "scattered coordinates": 1.0 * (np.arange(n)[:, None] == 512 * np.arange(k)),
        "smooth": np.cos(np.outer(np.linspace(0, np.pi, n), np.arange(k))),
    }[subspace]
    basis = la.qr(basis, mode="economic")[0]
    for seed in range(3):
        stretch = la.svdvals(kind(8 * k, n, rng=np.random.default_rng(seed)) @ basis)
        assert 0.3 < stretch[-1] <= stretch[0] < 1.7


@pytest.mark.parametrize("kind", PUBLIC)
@given(rows=st.integers(1, 70), n=st.integers(1, 200), dtype=st.sampled_from(DTYPES), order=st.sampled_from("CF"))
def test_vectors_blocks_and_adjoints_are_one_matrix(kind, rows, n, dtype, order):
    sketch = kind(rows, n, rng=1)
    matrix = sketch @ np.eye(n)
    X, Y = np.array(gaussian((n, 3), dtype), order=order), gaussian((rows, 3), dtype)
    pairs = [
        (sketch @ X, matrix @ X),
        (sketch @ X[:, 1], matrix @ X[:, 1]),
        (sketch @ sp.csr_array(X), matrix @ X),
    ]
    for got, expected in [
        *pairs,
        (sketch.H @ Y, matrix.T @ Y),
        (sketch.rmatvec(Y[:, 0]), matrix.T @ Y[:, 0]),
    ]:
        assert got.dtype == dtype
        np.testing.assert_allclose(got, expected, rtol=0, atol=200 * eps(dtype) * max(abs(expected).max(), 1))


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_fold_is_the_same_in_either_memory_order(dtype):
    sketch, X = Folded(50, 9001, rng=np.random.default_rng(0)), gaussian((9001, 3), dtype)
    assert relative_error(sketch @ X, sketch @ np.asfortranarray(X)) < 20 * eps(dtype)


def test_srht_is_signed_rows_of_a_hadamard_matrix():
    matrix = SRHT(40, 256, rng=0) @ np.eye(256) * 40**0.5
    overlaps = abs((matrix * matrix[0]) @ la.hadamard(256))
    np.testing.assert_allclose(overlaps.max(axis=1), 256)
    assert len(set(overlaps.argmax(axis=1))) == 40


def test_sparse_sign_has_one_entry_in_each_row_block():
    matrix = SparseSign(40, 300, rng=0) @ np.eye(300)
    np.testing.assert_array_equal(abs(matrix).reshape(4, 10, 300).sum(axis=1), 0.5)


@pytest.mark.parametrize("kind", PUBLIC)
def test_seeds_decide_the_matrix(kind):
    x = gaussian(100)
    np.testing.assert_array_equal(kind(9, 100) @ x, kind(9, 100) @ x)
    assert not np.array_equal(kind(9, 100, rng=1) @ x, kind(9, 100, rng=2) @ x)


def test_a_huge_gaussian_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"74,505\.8 GiB"):
        Gaussian(10**5, 10**8)


@pytest.mark.parametrize("kind", PUBLIC)
def test_bad_sizes_are_named(kind):
    with pytest.raises(ValueError, match="'rows' must be positive"):
        kind(0, 10)
    with pytest.raises(ValueError, match="'n' must be an integer"):
        kind(4, 2.5)
