"""The swap as SciPy is imported, in the runner's program and in the interpreters that it starts."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import scipy_sketch

PARENT = """
import multiprocessing, os, subprocess, sys

def look(_=None):
    import scipy.sparse.linalg as spla
    return spla.gmres.__name__, spla.gmres.__code__.co_name, any("startup" in each for each in sys.path)

if __name__ == "__main__":
    for method in {"spawn", "forkserver"} & set(multiprocessing.get_all_start_methods()):
        with multiprocessing.get_context(method).Pool(1) as pool:
            assert pool.apply(look) == ("gmres", "sgmres", False), method
    idle = "import sys; print('scipy' in sys.modules, sys.own_site)"
    assert subprocess.check_output([sys.executable, "-c", idle], text=True) == "False True\\n"
    from joblib import Parallel, delayed
    assert Parallel(2)([delayed(look)()]) == [("gmres", "sgmres", False)]
"""


def run(folder, *arguments):
    path = os.pathsep.join([str(folder / "site"), str(Path(scipy_sketch.__file__).parents[1])])
    command = [sys.executable, "-m", "scipy_sketch.run", *arguments]
    return subprocess.run(command, cwd=folder, env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True)


def test_children_get_the_swap_and_keep_their_own_sitecustomize(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text("import sys; sys.own_site = True")
    (tmp_path / "parent.py").write_text(PARENT)
    done = run(tmp_path, "parent.py")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("first", ["scipy_sketch", "pyamg", "scipy.sparse.linalg"])
def test_any_import_may_come_first(tmp_path, first):
    code = f"import {first}, scipy, scipy_sketch as s; print(scipy.sparse.linalg.cg.__code__ is s.scg.__code__)"
    done = run(tmp_path, "-c", code + "; print(type(scipy.__loader__).__name__)")
    assert (done.stdout, done.stderr) == ("True\nSourceFileLoader\n", "")


def test_a_program_whose_module_hides_one_of_ours_still_runs(tmp_path):
    (tmp_path / "threadpoolctl.py").write_text("")
    done = run(tmp_path, "-c", "import scipy.sparse.linalg as spla; print(spla.cg.__code__.co_name)")
    assert done.stdout == "cg\n"
    assert "SciPy's solvers stay" in done.stderr


def test_threads_may_import_parts_of_scipy_at_once(tmp_path):
    code = "import threading; threads = [threading.Thread(target=__import__, args=[each]) for each in"
    code += " ('scipy.sparse.linalg', 'scipy.linalg')]; [t.start() for t in threads]; [t.join() for t in threads]"
    done = run(tmp_path, "-c", code + "; import scipy.sparse.linalg as spla; print(spla.cg.__code__.co_name)")
    assert (done.stdout, done.stderr) == ("scg\n", "")
