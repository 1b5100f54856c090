"""The distributed matrix, reductions and errors."""

import numpy as np
import pytest
import scipy.sparse.linalg as spla
from problems import gaussian, implicit_flow_step, relative_error
from ranks import LAST, ROWS, WORLD, A, Counting, D, N, b, own, spread, whole

import scipy_sketch as ss


def check_the_matrix():
    x, complex_matrix = gaussian(N, complex), A * (1 + 2j)
    assert relative_error(whole(D @ x[ROWS]), A @ x) < 1e-15
    assert relative_error(whole(spread(complex_matrix).H @ x[ROWS]), complex_matrix.conj().T @ x) < 1e-15


def check_the_number_of_reductions():
    for orth in ("rgs", "rhqr"):
        counts = []
        for steps in (10, 30):
            ss.sarnoldi(D, b[ROWS], steps, orth=orth, comm=(comm := Counting(WORLD)))
            counts.append(comm.reductions)
        assert counts[1] - counts[0] <= 2 * 20
    flow, history = implicit_flow_step(200, 0.02), ss.History()
    for restart in (20, 150):
        ss.sgmres(
            spread(flow),
            gaussian(40_000)[own(40_000)],
            restart=restart,
            monitor=history,
            comm=(comm := Counting(WORLD)),
        )
        assert 0 < comm.reductions <= 2 * history.iterations
    ss.sqr(gaussian((N, 9))[ROWS], comm=(comm := Counting(WORLD)))
    assert comm.reductions == 1


def check_that_one_rank_can_stop_all():
    def stop(record):
        if record.iteration >= 3:
            raise StopIteration

    history = ss.History()
    assert ss.sgmres(D, b[ROWS], monitor=[history, stop] if LAST else history, comm=WORLD)[1] > 0
    assert (history.status, len(set(WORLD.allgather(history.iterations)))) == (ss.Status.STOPPED, 1)


def check_that_errors_on_one_rank_raise_on_all():
    def spoilt(array):
        return array * np.nan if LAST else array

    def late_failure(record):
        if LAST and record.status is not ss.Status.RUNNING:
            raise ValueError("from the monitor")

    faulty = spla.LinearOperator(D.shape, lambda x: spoilt(D @ x), dtype=float)
    calls = {
        "b contains NaN": lambda: ss.sgmres(D, spoilt(b[ROWS]), comm=WORLD),
        "b must have shape": lambda: ss.sgmres(D, np.ones(D.shape[0] + LAST), comm=WORLD),
        "A returned NaN": lambda: ss.seigs(faulty, comm=WORLD),
        "W contains NaN": lambda: ss.sqr(spoilt(gaussian((N, 3))[ROWS]), comm=WORLD),
        "local_rows contains NaN": lambda: spread(spoilt(A)),
        "from the monitor": lambda: ss.sexpm_multiply(D, b[ROWS], monitor=late_failure, comm=WORLD),
        "Pass OPinv": lambda: ss.seigs(D, sigma=1, comm=WORLD),
        "Pass a_inv": lambda: ss.ssolve_continuous_lyapunov(D, (b[ROWS], b[ROWS]), space="extended", comm=WORLD),
    }
    if WORLD.size > 1:
        calls["same settings"] = lambda: ss.sgmres(D, b[ROWS], restart=10 + WORLD.rank, comm=WORLD)
    for text, call in calls.items():
        with pytest.raises(ValueError, match=text):
            call()
