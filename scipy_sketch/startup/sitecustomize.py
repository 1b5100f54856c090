"""Waiting for a program to import SciPy, so that until then it has the interpreter to itself.

The runner imports this module, and its children find it as their ``sitecustomize``. Any module that it imported could
shadow one of the program's, or be shadowed by it, so it keeps to what the interpreter has loaded already.
"""

from __future__ import annotations

import atexit
import importlib.machinery
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType
    from typing import Any

NOTHING_TAKEN = "scipy_sketch: nothing was taken over. This process called none of the solvers that we replace."
#: It names the environment whose interpreters are to make the swap. Others may lack the package, or a fit SciPy.
_VARIABLE = "SCIPY_SKETCH_RUN"
_WATCHED = "scipy", "scipy.linalg", "scipy.sparse", "scipy.sparse.linalg"
_FOLDER = os.path.dirname(os.path.abspath(__file__))


def runner_is_starting() -> bool:
    """Tell whether ``python -m`` is on its way to the runner."""
    return sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv) :][0].endswith("scipy_sketch.run")


def pass_on_to_children() -> None:
    others = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if _FOLDER not in others:
        os.environ["PYTHONPATH"] = os.pathsep.join([_FOLDER, *(others if any(others) else [])])
    os.environ[_VARIABLE] = sys.prefix


class Swap:
    """An import hook that swaps the solvers as soon as SciPy is there."""

    def __init__(self, wants_report: bool) -> None:
        self._wants_report = wants_report
        self._imports_under_way = 0
        self._is_waiting = True
        self._obstacle: Exception | None = None
        #: What there is to tell at exit.
        self.report: object = NOTHING_TAKEN
        atexit.register(self._tell_of_obstacle)
        sys.meta_path.insert(0, self)
        if "scipy" in sys.modules:
            self._swap()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        if name == "scipy_sketch":
            # In a checkout, only the working folder may have led to us.
            spec = importlib.machinery.PathFinder.find_spec(name, [os.path.dirname(os.path.dirname(_FOLDER))])
        elif name in _WATCHED:
            others = (each for each in sys.meta_path if each is not self and hasattr(each, "find_spec"))
            spec = next(filter(None, (each.find_spec(name, path, target) for each in others)), None)
        else:
            return None
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader, self._load)  # type: ignore[assignment]
        return spec

    def _load(self, loader: Any, module: ModuleType) -> None:
        """Our package and the parts of SciPy import one another, and the swap needs them all whole."""
        self._imports_under_way += 1
        try:
            loader.exec_module(module)
        finally:
            self._imports_under_way -= 1
        if self._is_waiting and not self._imports_under_way:
            self._swap()

    def _swap(self) -> None:
        self._is_waiting = False
        try:
            from scipy_sketch.disguises import swap_for_runner
        except Exception as error:
            # Another thread may be inside a part of SciPy, or the program have a module under a name that we need.
            self._is_waiting, self._obstacle = True, error
        else:
            self.report = swap_for_runner(self._wants_report)
            sys.meta_path[:] = [each for each in sys.meta_path if each is not self]

    def _tell_of_obstacle(self) -> None:
        if self._is_waiting and (error := self._obstacle):
            print(f"scipy_sketch: SciPy's solvers stayed, since ours cannot be imported: {error!r}", file=sys.stderr)


class _Loader:
    """Stands in for a module's loader until that is needed."""

    def __init__(self, loader: Any, load: Callable[[Any, ModuleType], None]) -> None:
        self._loader, self._load = loader, load

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._load(self._loader, module)


def _start_child() -> None:
    sys.path[:] = [each for each in sys.path if each != _FOLDER]
    if os.environ.get(_VARIABLE) == sys.prefix and not runner_is_starting():
        Swap(wants_report=False)
    # This module has hidden any other of its name.
    own = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ModuleNotFoundError as error:
        if error.name != __name__:
            raise
    finally:
        sys.modules.setdefault(__name__, own)


if __name__ == "sitecustomize":
    _start_child()
