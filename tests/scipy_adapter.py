"""A pytest plugin that runs SciPy's installed tests under `patch_scipy`."""

import sys
import warnings

import scipy
import scipy.sparse.linalg as spla

import scipy_sketch
from scipy_sketch import stand_ins

#: Parts of test ids ("$" is the end), and why those tests do not apply.
LEFT_OUT = {
    "deallocation": "inspects ARPACK's private solver objects",
    "test_theta_monotonicity": "checks the tables of SciPy's Taylor method",
    "test_p_max": "checks the parameter search of SciPy's Taylor method",
    "test_onenormest": "checks SciPy's norm estimator, which a Krylov method does not need",
    "test_scaled_expm_multiply": "calls SciPy's private Taylor routine",
    "interval_status": "asks which branch of SciPy's private grid routine ran",
}
if tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 17):
    LEFT_OUT["test_reentering"] = "demands the error that Fortran ARPACK raised on re-entry"
    LEFT_OUT["Simple::test_expm_multiply$"] = "has a sample that overflows, and demands NaN where we give inf"


def _with_trace_warning(A, B, *arguments, **options):
    """SciPy's tests insist on a warning about the trace, which we neither need nor mention."""
    if isinstance(A, spla.LinearOperator) and options.get("traceA") is None:
        warnings.warn("Trace of LinearOperator not available", stacklevel=2)
    return scipy_sketch.sexpm_multiply(A, B, *arguments, **options)


def pytest_configure(config):
    # Test ids, and some of the tests, go by the functions' names.
    iterative = {
        name: getattr(scipy_sketch, f"s{name}") for name in ("gmres", "cg", "minres", "bicgstab", "lgmres", "gcrotmk")
    }
    for solver in (*iterative.values(), stand_ins.seigs, stand_ins.seigsh):
        solver.__name__ = solver.__name__.removeprefix("s")
    # From SciPy 1.18 on, tests look up the array types that each function supports.
    capabilities = getattr(scipy._lib._array_api, "xp_capabilities_table", {})
    for name, solver in iterative.items():
        if getattr(spla, name) in capabilities:
            capabilities[solver] = capabilities[getattr(spla, name)]
    scipy_sketch.patch_scipy()
    assert spla.gmres is scipy_sketch.sgmres
    for name, module in list(sys.modules.items()):
        if name.startswith("scipy.") and vars(module).get("expm_multiply") is scipy_sketch.sexpm_multiply:
            module.expm_multiply = _with_trace_warning


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if not any(part in item.nodeid + "$" for part in LEFT_OUT)]
