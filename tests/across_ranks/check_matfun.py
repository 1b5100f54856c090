"""Matrix functions across ranks."""

import scipy.sparse.linalg as spla
from problems import relative_error
from ranks import ROWS, WORLD, A, D, b, spread, whole

import scipy_sketch as ss


def check_functions():
    expected = spla.expm_multiply(-5 * A, b)
    assert relative_error(whole(ss.sexpm_multiply(spread(-5 * A), b[ROWS], comm=WORLD)), expected) < 1e-13
    for options in ({"orth": "adaptive"}, {"two_pass": True}):
        y = ss.sfunm_multiply_krylov("exp", D, b[ROWS], t=-5, rtol=1e-9, comm=WORLD, **options)
        assert relative_error(whole(y), expected) < 1e-9
