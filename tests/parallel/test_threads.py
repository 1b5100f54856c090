"""Threads, and the limits on BLAS that a solve must leave as it found them."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import drift, gaussian
from threadpoolctl import threadpool_info, threadpool_limits

import scipy_sketch as ss
from scipy_sketch.eigen.arpack import ARPACK_REPEATS
from scipy_sketch.krylov.arnoldi import Arnoldi
from scipy_sketch.options import as_workers
from scipy_sketch.parallel import blas
from scipy_sketch.parallel.threads import Team, Threading

A, b = drift(900), gaussian(900)


def run(**options):
    return ss.sgmres(A, b, rtol=1e-12, orth="rgs", **options)[0]


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


@pytest.fixture
def two_blas_threads():
    """Set the limit without keeping the ownership that threadpoolctl gives to a thread inside ``with``."""
    with ThreadPoolExecutor(1) as pool:
        original = pool.submit(threadpool_limits, 2).result()
    yield blas_threads()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(original.restore_original_limits).result()


def test_the_callers_code_runs_on_its_thread_with_its_blas_threads():
    seen = set()

    def product(x):
        seen.add((threading.current_thread(), *blas_threads()))
        return A @ x

    operator = spla.LinearOperator(A.shape, product, dtype=float)
    with threadpool_limits(2):
        ss.sgmres(operator, b, M=operator, maxiter=1, restart=3, workers=2)
        assert seen == {(threading.current_thread(), *blas_threads())}


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_limits_and_threads_are_restored_after_an_exception(error):
    def fail(record):
        raise error

    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(error):
            run(workers=2, monitor=fail)
        assert blas_threads() == before
    assert not [thread for thread in threading.enumerate() if thread.name == "scipy_sketch"]


def test_concurrent_solves_agree_and_restore_the_limits(two_blas_threads):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: run(workers=2, monitor=ss.History()), range(8)))
        assert pool.submit(blas_threads).result() == blas_threads() == two_blas_threads
    assert all(np.array_equal(result, results[0]) for result in results)


@pytest.mark.parametrize("first_out", [0, 1])
def test_overlapping_holds_restore_the_limits_in_either_order(two_blas_threads, first_out):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        threads = [one, other]
        for thread in threads:
            thread.submit(blas.hold, thread).result()
        leaver, stayer = threads[first_out], threads[1 - first_out]
        leaver.submit(blas.release, leaver).result()
        assert set(stayer.submit(blas_threads).result()) <= {1}
        stayer.submit(blas.release, stayer).result()
        assert blas_threads() == two_blas_threads


def test_another_thread_can_set_limits_after_a_solve(two_blas_threads):
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    run(workers=2)
    with ThreadPoolExecutor(1) as pool:
        assert set(pool.submit(limited).result()) <= {1}
    assert blas_threads() == two_blas_threads


def test_between_the_steps_on_a_small_operator_blas_has_one_thread(two_blas_threads, monkeypatch):
    seen, combine = set(), Arnoldi.combine
    monkeypatch.setattr(Arnoldi, "combine", lambda *arguments: seen.update(blas_threads()) or combine(*arguments))
    ss.seigs(spla.aslinearoperator(sp.diags_array(0.5 ** np.arange(8192))), 3)
    assert seen == set(np.minimum(two_blas_threads, 1))


def test_a_large_sparse_solve_takes_the_threads_that_blas_may_use(two_blas_threads):
    large, right, history = drift(60_000, diagonal=3), gaussian(60_000), ss.History()
    x, _ = ss.sgmres(large, right, monitor=history)
    assert np.linalg.norm(right - large @ x) <= 1e-5 * np.linalg.norm(right)
    assert f"; {min(two_blas_threads, default=1)} thread" in history.plan


class PerThreadLibrary:
    """A BLAS whose limit belongs to each thread, as MKL's does."""

    def __init__(self):
        self._own = threading.local()

    def get_num_threads(self):
        return getattr(self._own, "threads", 8)

    def set_num_threads(self, threads):
        self._own.threads = threads


def test_a_limit_for_each_thread_reaches_the_workers_and_is_restored_at_once(monkeypatch):
    library = PerThreadLibrary()
    monkeypatch.setattr(blas, "_controller", lambda: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(blas, "_disown", lambda: None)
    monkeypatch.setattr(blas, "_is_per_thread", {})
    with ThreadPoolExecutor(1) as other:
        other.submit(blas.hold, other).result()
        team = Team(Threading(3, True, True, 0), {})
        assert team.run(lambda _: library.get_num_threads(), 3) == [1, 1, 1]
        team.close()
        assert (library.get_num_threads(), other.submit(library.get_num_threads).result()) == (8, 1)
        other.submit(blas.release, other).result()
        assert other.submit(library.get_num_threads).result() == 8


def test_cpus_are_counted_by_affinity(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3, 4, 5}, raising=False)
    assert as_workers(-1) == 3


@pytest.mark.skipif(not ARPACK_REPEATS, reason="needs SciPy 1.17")
def test_in_a_step_of_a_sweep_a_small_operator_has_one_thread(two_blas_threads):
    seen, values = set(), 0.5 ** np.arange(4000)
    operator = spla.LinearOperator((4000, 4000), lambda x: seen.update(blas_threads()) or values * x, dtype=float)
    with ss.patch_scipy():
        spla.eigsh(operator, 1, v0=values**9, ncv=4, tol=1e-3)
    assert (seen, blas_threads()) == (set(np.minimum(two_blas_threads, 1)), two_blas_threads)
