"""Run under mpiexec by test_mpi.py. Every rank checks its own rows against serial references."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from mpi4py import MPI
from problems import drift, gaussian, implicit_flow_step, relative_error, sylvester_residual

import scipy_sketch as ss
from scipy_sketch.orthogonalization.registry import STRATEGIES

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1


class Counting(MPI.Intracomm):
    reductions = 0

    def Allreduce(self, *arguments):
        self.reductions += 1
        super().Allreduce(*arguments)


def own(n):
    """Uneven blocks; of three, the first is shorter than a basis and the second is empty."""
    edges = {1: [0, n], 2: [0, n // 3, n], 3: [0, 5, 5, n]}[WORLD.size]
    return slice(edges[WORLD.rank], edges[WORLD.rank + 1])


def spread(matrix):
    return ss.DistributedMatrix(sp.csr_array(matrix)[own(matrix.shape[0])], WORLD)


def whole(local):
    return np.concatenate(WORLD.allgather(local))


N = 600
ROWS, b = own(N), gaussian(N)
A = drift(N, diagonal=2.6) + sp.csr_array(([6, 4, 0.3, -0.2], ([0, 300, 2, N - 1], [0, 300, N - 2, 1])), (N, N))
D = spread(A)


def check_the_matrix():
    x, complex_matrix = gaussian(N, complex), A * (1 + 2j)
    assert relative_error(whole(D @ x[ROWS]), A @ x) < 1e-15
    assert relative_error(whole(spread(complex_matrix).H @ x[ROWS]), complex_matrix.conj().T @ x) < 1e-15


def check_linear_systems():
    jacobi = sp.diags_array(1 / A.diagonal()[ROWS])
    cases = [{"orth": orth} for orth in STRATEGIES] + [{"orth": "rgs", "sketch": name} for name in ("srht", "gaussian")]
    for options in [
        *cases,
        {"M": jacobi, "side": "flexible"},
        {"workers": 2, "orth": "rhqr", "rng": WORLD.rank},
    ]:
        x, info = ss.sgmres(D, b[ROWS], rtol=1e-9, restart=12, comm=WORLD, **options)
        assert info == 0
        assert relative_error(A @ whole(x), b) <= 1e-9
    matrix_free = spla.LinearOperator(D.shape, D.matvec, dtype=float)
    assert relative_error(A @ whole(ss.sfom(matrix_free, 1j * b[ROWS], comm=WORLD)[0]), 1j * b) <= 1e-5


def check_eigenproblems():
    for solver, matrix in ((ss.seigs, A), (ss.seigsh, A + A.T)):
        for orth in ("auto", "rgs", "rhqr", "adaptive"):
            w, v = solver(spread(matrix), 2, orth=orth, comm=WORLD)
            assert relative_error(matrix @ whole(v), whole(v) * w) < 1e-12
            assert abs(w).min() > 6


def check_functions_and_equations():
    expected = spla.expm_multiply(-5 * A, b)
    assert relative_error(whole(ss.sexpm_multiply(spread(-5 * A), b[ROWS], comm=WORLD)), expected) < 1e-13
    for options in ({"orth": "adaptive"}, {"two_pass": True}):
        y = ss.sfunm_multiply_krylov("exp", D, b[ROWS], t=-5, rtol=1e-9, comm=WORLD, **options)
        assert relative_error(whole(y), expected) < 1e-9
    B, C1, C2 = drift(200, complex), gaussian((N, 2)), gaussian((200, 2))
    X = ss.ssolve_sylvester(D, spread(B), (C1[ROWS], C2[own(200)]), orth="rgs", comm=WORLD)
    assert sylvester_residual(A, B, C1, C2, ss.LowRank(whole(X.left), whole(X.right))) <= 1e-8
    X = ss.ssolve_continuous_lyapunov(D, (C1[ROWS], C1[ROWS]), comm=WORLD)
    assert sylvester_residual(A, A.T, C1, C1, ss.LowRank(whole(X.left), whole(X.right))) <= 1e-8


def check_factorizations():
    W = gaussian((N, 9), seed=2)
    for method in ("rcholqr", "rgs", "rhqr", "cgs2"):
        for matrix in (W, W[:, [0, 1, 0]], W[:8]):
            Q, R = ss.sqr(matrix[own(len(matrix))], method=method, orthonormal=True, block_size=4, comm=WORLD)
            assert relative_error(whole(Q) @ R, matrix) < 1e-14
            assert np.linalg.cond(whole(Q)) < 1 + 1e-13
    for kind in (np.asarray, sp.csr_array):
        assert relative_error(ss.slstsq(kind(W[ROWS]), b[ROWS], comm=WORLD)[0], la.lstsq(W, b)[0]) < 1e-12
    assert np.linalg.cond(whole(ss.sbiorthogonalize(W[ROWS], W[ROWS], comm=WORLD)[0])) < 4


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


if __name__ == "__main__":
    checks = [function for name, function in list(globals().items()) if name.startswith("check_")]
    for check in checks:
        check()
    WORLD.barrier()
    if LAST:
        print(f"{len(checks)} checks passed")
