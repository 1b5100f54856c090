"""The m x n operator with its adjoint and its block products."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import DTYPES, LARGE, eps, gaussian, relative_error

from scipy_sketch.operators.rectangular import bind_rectangular
from scipy_sketch.options import Options
from scipy_sketch.session import Session

FORMS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array, spla.aslinearoperator]


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
@pytest.mark.parametrize("dtype", DTYPES)
def test_products_with_vectors_and_blocks_in_both_directions_are_right_and_counted(dtype, form, workers):
    A = gaussian((LARGE, 7), dtype)
    short = gaussian((6, 7), dtype, 1)
    long = gaussian((6, LARGE), dtype, 2)
    with Session(Options(workers=workers)) as session:
        operator = bind_rectangular(form(A), session.start(A, dtype), session.whole_space(7), np.dtype(dtype))
        images = operator(short[0]), operator.on_rows(short), operator.H(long[0]), operator.H.on_rows(long)
    A = A.astype(complex)
    for image, expected in zip(images, (A @ short[0], short @ A.T, long[0] @ A.conj(), long @ A.conj()), strict=True):
        assert image.dtype == dtype
        assert relative_error(image, expected) < LARGE**0.5 * eps(dtype)
    assert operator.count == operator.H.count == 14
