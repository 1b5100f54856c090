"""What a solve may not do to the process: to its warning filters, its exit, and its children."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from problems import gaussian, tridiagonal

import scipy_sketch as ss

PREAMBLE = """
import atexit, os, signal, threading, time
import numpy as np, scipy.sparse as sp, scipy.sparse.linalg as spla, threadpoolctl
import scipy_sketch as ss
A, b = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(60_000, 60_000), format="csr"), np.ones(60_000)
def solve():
    print("info", ss.sgmres(A, b)[1], flush=True)
"""
FORK = """
limits, inside, done = threadpoolctl.threadpool_info(), threading.Event(), threading.Event()
def pause(record):
    with ss.parallel.blas._lock:
        inside.set()
        time.sleep(0.3)
    done.wait()
    return True
thread = threading.Thread(target=lambda: ss.sgmres(A, b, monitor=pause))
thread.start()
inside.wait()
if not (child := os.fork()):
    signal.alarm(20)
    if threadpoolctl.threadpool_info() == limits:
        solve()
    os._exit(0)
os.waitpid(child, 0)
done.set()
"""
SCRIPTS = {
    "an exit handler": "atexit.register(solve)",
    "a thread that outlives main": "threading.Thread(target=lambda: (threading.main_thread().join(), solve())).start()",
    "a child forked during a solve": FORK,
}


@pytest.mark.parametrize("place", SCRIPTS)
def test_a_first_solve_in(place):
    if "fork" in place and not hasattr(os, "fork"):
        pytest.skip("this system cannot fork")
    command, environment = (
        [sys.executable, "-c", PREAMBLE + SCRIPTS[place]],
        {**os.environ, "OPENBLAS_NUM_THREADS": "2"},
    )
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60, check=False)
    assert result.stdout == "info 0\n", result.stderr


@pytest.mark.parametrize("f", ["log", "sqrt", "sign"])
def test_solves_on_two_threads_leave_the_warning_filters_alone(f, monkeypatch):
    A, filters = tridiagonal(500, diagonal=2.5), list(warnings.filters)
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.delattr(warnings, "catch_warnings")  # it swaps the filters of all threads
        list(pool.map(lambda b: ss.sfunm_multiply_krylov(f, A, b), gaussian((8, 500))))
    assert warnings.filters == filters
