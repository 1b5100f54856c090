"""Matrix functions across ranks."""

import scipy.sparse.linalg as spla
from matfun_problems import heated
from problems import gaussian, relative_error, tridiagonal
from ranks import LAST, ROWS, WORLD, A, D, N, b, spread, whole

import scipy_sketch as ss


def check_functions():
    expected = spla.expm_multiply(-5 * A, b)
    assert relative_error(whole(ss.sexpm_multiply(spread(-5 * A), b[ROWS], comm=WORLD)), expected) < 1e-13
    for options in ({"orth": "adaptive"}, {"two_pass": True}):
        y = ss.sfunm_multiply_krylov("exp", D, b[ROWS], t=-5, rtol=1e-9, comm=WORLD, **options)
        assert relative_error(whole(y), expected) < 1e-9


def check_every_method_for_the_exponential():
    block, history = gaussian((N, 2)), ss.History()
    for matrix, method in [(-0.1 * A, "Taylor"), (-30j * tridiagonal(N), "Chebyshev"), (-400 * tridiagonal(N), "Cheb")]:
        got = ss.sexpm_multiply(spread(matrix), block[ROWS], times=[1, 0.2], monitor=history, comm=WORLD, workers=2)
        assert history.plan.startswith(method), history.plan
        for row, time in zip(got, [1, 0.2], strict=True):
            assert relative_error(whole(row), spla.expm_multiply(time * matrix, block)) < 1e-11


def check_exponentials_in_bad_units():
    source, start = gaussian((2, N - 1))
    for matrix, vector in [
        heated(tridiagonal(N - 1), 1e3 * source, start),
        (700 * tridiagonal(N, 1, -1, 0), b * 0 + 1),
    ]:
        got = ss.sexpm_multiply(spread(matrix), vector[ROWS], comm=WORLD)
        assert relative_error(whole(got), spla.expm_multiply(matrix, vector)) < 1e-11


def check_one_rank_stops_a_series():
    def impatient(record):
        if LAST:
            raise StopIteration

    history = ss.History()
    ss.sexpm_multiply(spread(-300j * tridiagonal(N)), b[ROWS], monitor=[history, impatient], comm=WORLD)
    assert (history.status, history.matvecs < 100) == (ss.Status.STOPPED, True)
