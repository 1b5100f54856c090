"""The programs of other libraries, each in a fresh interpreter, plain and under the runner.

Run with a program's path, it runs that one, and adds the time inside SciPy's sparse solvers to its output.
"""

import ast
import functools
import importlib.util
import runpy
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse.linalg as spla

HEADER = ["Program", "In SciPy's solvers (s)", "In ours (s)", "Ratio", "In all (s)", "Under the runner (s)", "Ratio"]
_SOLVERS = ["spsolve", "splu", "factorized", "gmres", "cg", "eigs", "eigsh", "svds"]
_TURNS = 2


def races() -> Iterator[list[str]]:
    """Yield a row for each program whose library is installed. The numbers that it prints must agree."""
    for path in sorted(Path(__file__).with_name("programs").glob("*.py")):
        if importlib.util.find_spec(path.stem.partition("_")[0]) is None:
            continue
        turns = np.array([[_run(path), _run(path, "-m", "scipy_sketch.run")] for _ in range(_TURNS)])
        np.testing.assert_allclose(turns[:, 1, :-2], turns[:, 0, :-2], rtol=1e-4, err_msg=path.name)
        row = [str(ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))).rstrip(".")]
        for plain, ours in turns.min(axis=0).T[-2:]:
            row += [f"{plain:.3g}", f"{ours:.3g}", f"{plain / ours:.2f}"]
        yield row


def _run(path: Path, *runner: str) -> list[float]:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *runner, __file__, path], capture_output=True, text=True, check=True)
    return [*map(float, done.stdout.split()), time.perf_counter() - start]


class Stopwatch:
    """Runs while any solver does."""

    def __init__(self) -> None:
        self.seconds, self._depth = 0.0, 0

    def around(self, solver: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(solver)
        def watched(*arguments: Any, **options: Any) -> Any:
            self.seconds -= 0 if self._depth else time.perf_counter()
            self._depth += 1
            try:
                return solver(*arguments, **options)
            finally:
                self._depth -= 1
                self.seconds += 0 if self._depth else time.perf_counter()

        return watched


if __name__ == "__main__":
    stopwatch = Stopwatch()
    vars(spla).update({name: stopwatch.around(getattr(spla, name)) for name in _SOLVERS})
    runpy.run_path(sys.argv[1], run_name="__main__")
    print(stopwatch.seconds)
