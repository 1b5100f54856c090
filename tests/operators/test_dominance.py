"""What dominance proves, against the singular values."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import grid, recirculating_flow, rock
from soak import matrices

from scipy_sketch.operators.dominance import floating_parts
from scipy_sketch.operators.traits import Traits


@given(seed=st.integers(0, 999), is_symmetric=st.booleans(), by_columns=st.booleans(), leaks=st.integers(0, 4))
def test_each_floating_part_is_one_null_vector(seed, is_symmetric, by_columns, leaks):
    rng = np.random.default_rng(seed)
    weights = sp.csr_array((rng.uniform(1, 2, 24), (np.arange(24), (np.arange(24) + rng.choice([1, 23, 5], 24)) % 24)))
    weights.resize(24, 24)
    A = matrices.laplacian(weights + weights.T if is_symmetric else weights) + sp.diags_array(
        1.0 * (np.arange(24) < leaks)
    )
    parts = floating_parts(Traits(sp.csr_array(A.T if by_columns else A)))
    assert parts.max(initial=0) == np.count_nonzero(la.svdvals(A.toarray()) < 1e-12)


def test_a_stored_zero_joins_nothing_and_a_deficit_proves_nothing():
    A = sp.csr_array(([1, -1, -1, 1, 0, 0, 2.0], [0, 1, 0, 1, 2, 1, 2], [0, 2, 5, 7]))
    np.testing.assert_array_equal(floating_parts(Traits(A)), [1, 1, 0])
    assert floating_parts(Traits(grid(9, 9, shift=0.01))) is None


def test_rounded_entries_are_told_from_a_slight_shift():
    A = rock(40, 40)
    assert len(floating_parts(Traits(matrices.rounded(np.random.default_rng(0), A, 1e-6)))) == 0
    assert floating_parts(Traits(sp.csr_array(A - sp.diags_array(1e-6 * A.diagonal())))) is None
    assert (
        floating_parts(Traits(matrices.rounded(np.random.default_rng(0), rock(40, 40, is_sealed=True), 1e-6))) is None
    )


def test_a_glance_tells_transport_but_not_walls_from_symmetry():
    held = np.arange(40_000) % 7 == 0
    walled = sp.csr_array(sp.diags_array(1.0 * ~held) @ rock(200, 200) + sp.diags_array(1.0 * held))
    turning = matrices.with_phases(np.random.default_rng(0), grid(200, 200))
    assert [Traits(A).has_skew_pair for A in (recirculating_flow(200), walled, turning)] == [True, False, False]
