"""SciPy's own tests of the mirrored functions, run against ours in a process of their own."""

import importlib.util
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.linalg
import scipy.sparse.linalg

import scipy_sketch

SUITES = {
    "scipy.sparse.linalg._isolve.tests.test_iterative": "",
    "scipy.sparse.linalg._isolve.tests.test_minres": "",
    "scipy.sparse.linalg._isolve.tests.test_lgmres": "",
    "scipy.sparse.linalg._isolve.tests.test_gcrotmk": "",
    "scipy.sparse.linalg._dsolve.tests.test_linsolve": "Factorized or Linsolve or Splu",
    "scipy.sparse.linalg._eigen.arpack.tests.test_arpack": "",
    "scipy.sparse.linalg._eigen.lobpcg.tests.test_lobpcg": "not b_orthonormalize",
    "scipy.sparse.linalg._eigen.tests.test_svds": "",
    "scipy.sparse.linalg.tests.test_expm_multiply": "",
    "scipy.sparse.linalg.tests.test_funm_multiply_krylov": "",
    "scipy.linalg.tests.test_solvers": "sylvester or Lyapunov",
}


@pytest.mark.parametrize("module", SUITES)
def test_scipys_tests_pass(module, tmp_path):
    if importlib.util.find_spec(module) is None:
        pytest.skip("this SciPy has no such tests")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "scipy_adapter",
        "-p",
        "no:cacheprovider",
        "--tb=short",
    ]
    path = os.pathsep.join(str(Path(file).parents[up]) for file, up in ((__file__, 0), (scipy_sketch.__file__, 1)))
    options = {
        "cwd": tmp_path,
        "env": {**os.environ, "PYTHONPATH": path},
        "capture_output": True,
        "text": True,
    }
    result = subprocess.run(
        [*command, "-c", os.devnull, "-k", SUITES[module], "--pyargs", module], check=False, **options
    )
    assert result.returncode == 0, result.stdout[-5000:]


@pytest.mark.parametrize(
    "name",
    [
        *("spsolve", "splu", "factorized", "gmres", "cg", "minres", "bicgstab", "lgmres", "gcrotmk"),
        "eigs",
        "eigsh",
        "lobpcg",
        "expm_multiply",
        "funm_multiply_krylov",
        "solve_sylvester",
        "svds",
        "solve_continuous_lyapunov",
    ],
)
def test_signatures_begin_as_scipys_do(name):
    theirs = getattr(scipy.sparse.linalg, name, None) or getattr(scipy.linalg, name, None)
    if theirs is None:
        pytest.skip("this SciPy has no such function")
    ours = inspect.signature(getattr(scipy_sketch, "s" + name)).parameters
    for position, (key, parameter) in enumerate(inspect.signature(theirs).parameters.items()):
        assert ours[key].default == parameter.default
        if parameter.kind is not parameter.KEYWORD_ONLY:
            assert (list(ours)[position], ours[key].kind) == (key, parameter.kind)
