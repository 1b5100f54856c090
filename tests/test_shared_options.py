"""What every solver promises: monitors, seeds, threads, and untouched input."""

import inspect
import io
import pickle
import re
import sys
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import scipy.sparse as sp
from problems import anderson, drift, gaussian, implicit_flow_step, relative_error

import scipy_sketch as ss

N = 900
A = drift(N) + sp.diags_array(np.append([9.0, 6.0], np.zeros(N - 2)))
H, b, W = anderson(30), gaussian(N), gaussian((N, 8))
INPUTS = [A.data, A.indices, H.data, H.indices, b, W]

ITERATIVE = {
    "sarnoldi": lambda **options: ss.sarnoldi(A, b, 20, **options).V,
    "sgmres": lambda **options: ss.sgmres(A, b, rtol=1e-12, **options)[0],
    "sfom": lambda **options: ss.sfom(A, b, rtol=1e-12, **options)[0],
    "seigs": lambda **options: ss.seigs(A, 2, v0=b, ncv=8, **options)[0],
    "seigsh": lambda **options: ss.seigsh(H, 2, **options)[0],
    "ssvds": lambda **options: ss.ssvds(A, 2, ncv=8, **options)[1],
    "sexpm_multiply": lambda **options: ss.sexpm_multiply(-30 * A, b, **options),
    "sfunm_multiply_krylov": lambda **options: ss.sfunm_multiply_krylov("log", A, b, rtol=1e-11, **options),
    "ssolve_sylvester": lambda **options: ss.ssolve_sylvester(A, H, (b, b), rtol=1e-11, **options).toarray(),
    "ssolve_continuous_lyapunov": lambda **options: ss.ssolve_continuous_lyapunov(A, (b, b), rtol=1e-11, **options) @ b,
}
DIRECT = {
    "sqr": lambda **options: abs(ss.sqr(W, orthonormal=True, **options)[1]),
    "slstsq": lambda **options: ss.slstsq(W, b, **options)[0],
}
iterative = pytest.mark.parametrize("name", ITERATIVE)


def run(name, **options):
    return DIRECT[name](**options) if name in DIRECT else ITERATIVE[name](orth="rgs", **options)


@iterative
def test_the_options_are_spelled_out_and_documented(name):
    solver = getattr(ss, name)
    parameters = inspect.signature(solver).parameters
    defaults = {
        "orth": "auto",
        "sketch": "auto",
        **dict.fromkeys(["sketch_size", "rng", "monitor", "workers", "comm"]),
    }
    for option, default in defaults.items():
        assert parameters[option].default == default
        assert f"{option} : " in solver.__doc__


@pytest.mark.parametrize("name", [*ITERATIVE, *DIRECT])
def test_calls_repeat_bit_for_bit_and_touch_nothing(name):
    before = [array.copy() for array in INPUTS], str(np.random.get_state())  # noqa: NPY002
    results = {workers: run(name, workers=workers) for workers in (1, 3)}
    for workers, result in results.items():
        np.testing.assert_array_equal(run(name, workers=workers), result)
    if name != "sarnoldi":
        assert relative_error(results[3], results[1]) < 1e-9
    np.testing.assert_equal((INPUTS, str(np.random.get_state())), before)  # noqa: NPY002


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState, np.random.SeedSequence])
def test_rng_takes_seeds_and_generators(make):
    first, again, other = (run("sarnoldi", rng=make(seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@iterative
def test_monitors_get_frozen_records_and_one_at_the_end(name):
    history, records = ss.History(), []
    run(name, monitor=[history, records.append])
    assert [record.status for record in records] == [ss.Status.RUNNING] * (len(records) - 1) + [ss.Status.CONVERGED]
    assert history.records == records
    assert history.matvecs >= history.iterations > 0
    assert len(history.residuals) == len(records) > 2
    with pytest.raises(FrozenInstanceError):
        records[0].residual = 0


@iterative
def test_stop_iteration_ends_the_solve_with_a_result(name):
    def impatient(record):
        raise StopIteration

    whole, cut = ss.History(), ss.History()
    run(name, monitor=whole)
    assert np.isfinite(run(name, monitor=[impatient, cut])).all()
    assert cut.status is ss.Status.STOPPED
    assert cut.iterations < whole.iterations


def test_history_plots_the_latest_solve_and_the_bar_shows_it():
    history, screen = ss.History(), io.StringIO()
    for _ in range(2):
        run("sgmres", monitor=[history, ss.ProgressBar(file=screen)])
    assert len(history.records) == history.iterations + 1
    np.testing.assert_array_equal(history.plot().lines[-1].get_ydata(), history.residuals)
    assert f"{history.iterations} steps" in screen.getvalue()
    assert "converged" in screen.getvalue()


@pytest.mark.parametrize(
    ("module", "use", "extra"),
    [("tqdm.auto", ss.ProgressBar, "progress"), ("matplotlib.pyplot", ss.History().plot, "plot")],
)
def test_a_missing_extra_is_named(monkeypatch, module, use, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"scipy-sketch\[{extra}\]"):
        use()


@pytest.mark.parametrize("workers", [1, 2, 3])
@pytest.mark.parametrize("stray_entry", [0, 0.5])
def test_stencils_are_multiplied_rightly_after_their_storage_changes(workers, stray_entry, storages):
    stencil = implicit_flow_step(175) + sp.csr_array(([stray_entry], ([4001], [17])), (175**2, 175**2))
    stencil.eliminate_zeros()
    V, G = ss.sarnoldi(stencil, gaussian(175**2), 45, workers=workers)
    assert relative_error(V @ G, stencil @ V[:, :45]) < 1e-14
    assert ("dia" in storages, "csr" in storages) == (workers > 1 or not stray_entry, bool(stray_entry))


@pytest.mark.parametrize("name", [*ITERATIVE, *DIRECT])
def test_the_callers_errstate_holds_in_their_code_only(name):
    seen = []
    with np.errstate(all="raise"):
        result = run(name, **({} if name == "sqr" else {"monitor": lambda record: seen.append(np.geterr()["under"])}))
        assert np.geterr()["under"] == "raise"
    np.testing.assert_array_equal(result, run(name))
    assert set(seen) == (set() if name == "sqr" else {"raise"})


@iterative
def test_history_tells_the_plan(name):
    history = ss.History()
    run(name, monitor=history, sketch="srht", sketch_size=600, workers=2)
    assert re.fullmatch(r"(?!no iteration)\w.*; orth .*rgs.*; sketch srht of 600 rows.*; 2 threads", history.plan)


def test_a_history_stored_without_a_plan_has_an_empty_one():
    stored = pickle.loads(b"cscipy_sketch.monitoring\nHistory\n)\x81(dVrecords\n(lsb.")
    assert (stored.plan, stored.records) == ("", [])


def test_the_bar_closes_after_an_exception_and_counts_on_from_initial():
    def fail(record):
        if record.iteration == 5:
            raise KeyError

    screen = io.StringIO()
    bar = ss.ProgressBar(file=screen, initial=100, mininterval=0)
    with pytest.raises(KeyError):
        run("sgmres", monitor=[bar, fail])
    counts = [int(count) for count in re.findall(r"(\d+) steps \[", screen.getvalue())]
    assert (counts[0], counts[-1], sorted(counts)) == (100, 105, counts)
    assert screen.getvalue().endswith("\n")


@pytest.mark.parametrize("name", [name for name in ss.__all__ if inspect.isfunction(getattr(ss, name))])
def test_signatures_are_readable(name):
    signature = inspect.signature(getattr(ss, name))
    assert len(str(signature)) < 120 + 50 * len(signature.parameters)
