"""The distributed matrix, reductions and errors."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from mpi4py import MPI
from problems import gaussian, implicit_flow_step, relative_error
from ranks import LAST, ROWS, WORLD, A, Counting, D, N, b, own, spread, whole

import scipy_sketch as ss
from scipy_sketch import errors
from scipy_sketch.parallel.ranks import private_channel


def check_the_matrix():
    x, complex_matrix = gaussian(N, complex), A * (1 + 2j)
    assert relative_error(whole(D @ x[ROWS]), A @ x) < 1e-15
    assert relative_error(whole(spread(complex_matrix).H @ x[ROWS]), complex_matrix.conj().T @ x) < 1e-15


def check_that_whole_numbers_become_double():
    for dtype in (bool, np.int8, np.int16, np.uint8, np.int64):
        assert spread(sp.eye_array(N, dtype=dtype)).dtype == np.float64
    assert spread(A.astype(np.float32)).dtype == np.float32


def check_that_a_pending_receive_takes_no_message_of_ours():
    inbox = np.zeros(N)
    pending = WORLD.Irecv(inbox, MPI.ANY_SOURCE, MPI.ANY_TAG)
    assert ss.sgmres(D, b[ROWS], comm=WORLD)[1] == 0
    assert not pending.Test()
    WORLD.Send(np.ones(1), WORLD.rank, 7)
    pending.Wait()
    assert inbox.sum() == 1


def check_that_communicators_are_not_used_up():
    for _ in range(2100 if WORLD.size == 1 else 3):
        comm = WORLD.Dup()
        assert private_channel(comm) is private_channel(comm)
        comm.Free()


def check_a_real_operator_that_communicates_with_a_complex_vector():
    def product(x):
        image = (A @ whole(x))[ROWS]
        return image if len(x) else np.zeros(0)

    x, info = ss.sgmres(spla.LinearOperator(D.shape, product, dtype=float), (1 + 2j) * b[ROWS], comm=WORLD)
    assert info == 0
    assert relative_error(A @ whole(x), (1 + 2j) * b) <= 1e-5


def check_that_one_small_machine_stops_all():
    with pytest.MonkeyPatch.context() as patch, pytest.raises(MemoryError, match="Gaussian"):
        patch.setattr(errors, "_memory_limit", lambda: 1 if LAST else 2**40)
        ss.sgmres(D, b[ROWS], orth="rgs", sketch="gaussian", comm=WORLD)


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
    sketch = np.ones((99, D.shape[0]), complex if LAST else float)
    calls = {
        "b contains NaN": lambda: ss.sgmres(D, spoilt(b[ROWS]), comm=WORLD),
        "b must have shape": lambda: ss.sgmres(D, np.ones(D.shape[0] + LAST), comm=WORLD),
        "A returned NaN": lambda: ss.seigs(faulty, comm=WORLD),
        "W contains NaN": lambda: ss.sqr(spoilt(gaussian((N, 3))[ROWS]), comm=WORLD),
        "local_rows contains NaN": lambda: spread(spoilt(A)),
        "from the monitor": lambda: ss.sexpm_multiply(D, b[ROWS], monitor=late_failure, comm=WORLD),
        "sketch is complex": lambda: ss.sgmres(D, b[ROWS], sketch=sketch, comm=WORLD),
        "dimension mismatch": lambda: D @ np.ones(D.shape[0] + LAST),
        "has .* rows": lambda: D.rmatmat(np.ones((D.shape[0] + LAST, 2))),
        "Pass OPinv": lambda: ss.seigs(D, sigma=1, comm=WORLD),
        "Pass a_inv": lambda: ss.ssolve_continuous_lyapunov(D, (b[ROWS], b[ROWS]), space="extended", comm=WORLD),
    }
    if WORLD.size > 1:
        calls["same settings"] = lambda: ss.sgmres(D, b[ROWS], restart=10 + WORLD.rank, comm=WORLD)
    for text, call in calls.items():
        with pytest.raises(ValueError, match=text):
            call()
