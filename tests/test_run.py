"""``python -m scipy_sketch.run``, against plain ``python``."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import scipy_sketch

FAILING = """
import atexit, pickle, sys
class Own: pass
atexit.register(lambda: print(pickle.loads(pickle.dumps(Own)) is Own))
print(__name__, globals().get("__file__"), sys.argv, sys.path, sorted(globals()))
def fail(): raise KeyError(1)
fail()
"""
SOLVING = """
import pickle, sys, warnings
import numpy as np, scipy.linalg as la, scipy.sparse as sp
from scipy.sparse.linalg import eigsh, gmres, tfqmr
A = sp.diags_array(np.arange(1.0, 401))
print(pickle.loads(pickle.dumps(eigsh))(A, 1)[0].round(6), [eigsh(A, 1)[0].round(6) for _ in range(2)][1])
gmres(A, np.ones(400), maxiter=1, restart=2)
tfqmr(A, np.ones(400), maxiter=1)
warnings.simplefilter("ignore")
la.solve_sylvester(np.eye(2), -np.eye(2), np.eye(2))
sys.exit(7)
"""
LOOKING = """
import inspect, pickle, scipy.linalg, scipy.sparse.linalg as spla
print(inspect.getfullargspec(spla.cg))
for each in spla.cg, spla.eigsh, spla.splu, spla.svds, spla.lsqr, scipy.linalg.solve_sylvester:
    print(each.__name__, each.__qualname__, each.__module__, inspect.isfunction(each), inspect.signature(each))
    print(pickle.dumps(each), pickle.loads(pickle.dumps(each)) is each, each.__doc__[:30])
"""


def python(folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(Path(scipy_sketch.__file__).parents[1])}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("program", [["tools/__main__.py"], ["-m", "tools"], ["tools"], ["-c", FAILING]], ids=range(4))
def test_a_program_cannot_tell(tmp_path, program):
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "__main__.py").write_text(FAILING)
    plain = python(tmp_path, *program, "--report", "-h")
    assert plain[0] == 1
    assert python(tmp_path, "-m", "scipy_sketch.run", *program, "--report", "-h") == plain


def test_the_report_tells_what_was_taken_over(tmp_path):
    (tmp_path / "solve.py").write_text(SOLVING)
    status, output, report = python(tmp_path, "-m", "scipy_sketch.run", "--report", "solve.py")
    assert (status, output) == (7, "[400.] [400.]\n")
    assert re.search(r"eigsh: 3 calls, [\d.e-]+ s\n  size: 400 x 400, 400 nonzeros.*\n  plan: .*thread", report)
    assert re.search(r"gmres: 1 call.*\n.*\n.*\n  warning: did not converge", report)
    assert re.search(r"warning: \w+Warning: .*singular", report)
    assert re.search(r"left to SciPy:\ntfqmr: 1 call, [\d.e-]+ s\n  size: 400 x 400.*\n  warning: did not", report)


def test_the_report_says_if_nothing_was_taken_over(tmp_path):
    (tmp_path / "idle.py").write_text("def broken(:")
    status, _, report = python(tmp_path, "-m", "scipy_sketch.run", "--report", "idle.py")
    assert status == 1
    assert report.startswith(python(tmp_path, "idle.py")[2] + "scipy_sketch: nothing was taken over")


@pytest.mark.parametrize(
    ("arguments", "cause"), [([], "no program"), (["-c"], "no program"), (["-x"], "unknown option"), (["gone"], "open")]
)
def test_bad_usage_is_status_two(capsys, arguments, cause):
    from scipy_sketch.run import main

    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert cause in capsys.readouterr().err


def test_the_stand_ins_pass_for_scipys_functions(tmp_path):
    plain = python(tmp_path, "-c", LOOKING)
    assert plain[0] == 0
    for flags in ([], ["--report"]):
        assert python(tmp_path, "-m", "scipy_sketch.run", *flags, "-c", LOOKING)[:2] == plain[:2]


def test_the_working_folder_is_not_on_a_scripts_path(tmp_path):
    (tmp_path / "job").mkdir()
    for name in ("random", "typing", "pkgutil"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "job" / "json.py").write_text("print('own')")
    (tmp_path / "job" / "main.py").write_text("import json, sys, random; print('numpy' in sys.modules)")
    assert python(tmp_path, "-m", "scipy_sketch.run", "job/main.py") == (0, "own\nFalse\n", "")
