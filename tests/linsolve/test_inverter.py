"""Inverses by the ladder, in exponentials and matrix equations."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import DTYPES, eps, gaussian, grid, grid_values, relative_error, rock, sylvester_residual, twisted

import scipy_sketch as ss
from scipy_sketch.linsolve.inverter import InverseMaker
from scipy_sketch.linsolve.plan import LADDER
from scipy_sketch.options import Options
from scipy_sketch.session import Session


def maker(A, M=None, solves=60):
    return InverseMaker(Session(Options()), A, M, A.dtype, solves)


def test_it_is_chosen_for_few_solves_with_a_large_solid_alone():
    cube = grid(60, 60, 60)
    assert maker(cube).ladder_forecast(-0.1)
    assert not maker(cube).ladder_forecast(3.0)
    assert not maker(cube, solves=5000).ladder_forecast(-0.1)
    assert not maker(grid(300, 300)).ladder_forecast(-0.1)


@pytest.mark.parametrize(("dtype", "unit"), [*zip(DTYPES, (1e9, 1e-100, 1e-9, 1.0), strict=True)])
def test_the_solves_have_a_small_backward_error(force, dtype, unit):
    A, M = twisted(unit * rock(28, 27, 27), dtype), sp.diags_array(np.linspace(1, 2, 20412), dtype=dtype).tocsr()
    force(LADDER)
    inverse, shifted = maker(A, M).invert(-1e-3 * unit), A + 1e-3 * unit * M
    assert inverse.method == LADDER
    for b in gaussian((2, 20412), dtype):
        x = inverse(b)
        assert (abs(shifted @ x - b) <= 100 * eps(dtype) * (abs(shifted) @ abs(x) + abs(b))).all()


def test_a_stiff_exponential(force, monkeypatch):
    monkeypatch.setattr("scipy_sketch.linsolve.plan.forced_method", lambda known: LADDER in known)
    force("shift-and-invert Krylov exponential")
    history, mode = ss.History(), np.outer(*2 * [np.sin(np.pi * np.arange(1, 41) / 41)]).ravel()
    rough = gaussian(1600) - mode * (mode @ gaussian(1600)) / (mode @ mode)
    y = ss.sexpm_multiply(-3000 * grid(40, 40), mode + rough, monitor=history)
    assert LADDER in history.plan
    assert relative_error(y, np.exp(-3000 * grid_values(40, 40)[0]) * mode) < 1e-9


@pytest.mark.parametrize("is_sealed", [False, True])
def test_a_slow_sylvester_equation(force, is_sealed):
    A, B, history = rock(12, 12, 12, decades=6, is_sealed=is_sealed), 1e-3 * grid(400), ss.History()
    C, D = gaussian((1728, 1)), gaussian((400, 1))
    force(LADDER)
    X = ss.ssolve_sylvester(A, B, (C, D), rtol=1e-7, monitor=history)
    assert f"extended Krylov, then {LADDER}" in history.plan
    assert sylvester_residual(A, B, C, D, X) <= 1e-7
