import contextlib
import os
import tracemalloc

import pytest
from hypothesis import settings
from problems import public_matrix

from scipy_sketch.operators.explicit import ExplicitProduct
from scipy_sketch.plan import forcing

collect_ignore = ["across_ranks", "scipy_adapter.py"]  # these run in processes of their own

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """With a process on every core, BLAS threads would only spin on one another's cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def public():
    """Load a public matrix, or skip the test."""

    def load(name):
        matrix = public_matrix(name)
        if matrix is None:
            pytest.skip(f"set SCIPY_SKETCH_MATRICES to a folder that holds {name}")
        return matrix

    return load


@pytest.fixture
def storages(monkeypatch):
    """The formats that explicit matrices have been repacked in."""
    seen, repack = set(), ExplicitProduct._store_by_diagonals

    def watched(product, index):
        repack(product, index)
        seen.add(product._pieces[index].format)

    monkeypatch.setattr(ExplicitProduct, "_store_by_diagonals", watched)
    return seen


@pytest.fixture
def peak_bytes():
    """Return the most memory that a call holds at once."""

    def measure(call):
        tracemalloc.start()
        try:
            call()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure


@pytest.fixture
def force():
    """Return a function that makes the plans begin with a method for the rest of the test."""
    with contextlib.ExitStack() as stack:
        yield lambda method: stack.enter_context(forcing(method))
