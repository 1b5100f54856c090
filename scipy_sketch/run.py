"""``python -m scipy_sketch.run [--report] script.py ...``: run a program with SciPy's solvers swapped for ours."""

# Until the path is set, any further import could find a file in the working folder.
from __future__ import annotations

import atexit
import builtins
import importlib.machinery
import importlib.util
import io
import marshal
import os
import runpy
import sys
from types import ModuleType, TracebackType

from .startup.sitecustomize import Swap, pass_on_to_children

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import NoReturn

_USAGE = "usage: python -m scipy_sketch.run [--report] (script.py | -m module | -c code) [argument ...]"
_HELP = f"""{_USAGE}

Run a Python program with SciPy's sparse solvers swapped for those of scipy_sketch.

  --report  at exit, print to standard error what was taken over and what was left to SciPy:
            calls, sizes, time, plans and warnings

Child processes get the swap too, if they keep and heed PYTHONPATH. They are not in the report."""
_PYC_HEADER_BYTES = 16


def main(arguments: Sequence[str]) -> None:
    """Run the program as ``python`` would, in this process, which it then owns."""
    words = list(arguments)
    wants_report = False
    while words[:1] == ["--report"]:
        words = words[1:]
        wants_report = True
    if words[:1] in (["-h"], ["--help"]):
        print(_HELP)
        return
    if words and words[0][:2] in ("-m", "-c") and words[0][2:]:
        words[:1] = [words[0][:2], words[0][2:]]
    _check(words)

    _arrange_swap(wants_report)
    # The program's module stays in place afterwards, for its threads, exit handlers and pickles.
    program = sys.modules["__main__"] = ModuleType("__main__")
    vars(program).update(__builtins__=builtins, __annotations__={}, __loader__=importlib.machinery.BuiltinImporter)
    sys.argv[:] = [words[0], *words[2:]] if words[0] in ("-m", "-c") else words
    try:
        if words[0] == "-m":
            _run_module(words[1], sets_argv=True)
        elif words[0] == "-c":
            _put_first_on_path("")
            exec(compile(words[1], "<string>", "exec", dont_inherit=True), vars(program))
        else:
            _run_path(os.path.join(os.getcwd(), words[0]), program)
    except SystemExit:
        raise
    except BaseException as error:
        _hide_our_frames(error)
        raise


def _check(words: list[str]) -> None:
    if words in ([], ["-m"], ["-c"]):
        _refuse(f"{_USAGE}\nerror: no program")
    if words[0] in ("-m", "-c"):
        return
    if words[0].startswith("-"):
        _refuse(f"{_USAGE}\nerror: unknown option {words[0]}")
    if not os.path.exists(words[0]):
        _refuse(f"{sys.executable}: can't open file {os.path.abspath(words[0])!r}: [Errno 2] No such file or directory")


def _refuse(message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(2)


def _arrange_swap(wants_report: bool) -> None:
    if "scipy" not in sys.modules:
        # The package has come without its solvers, and is imported in full when SciPy is.
        for name in [name for name in sys.modules if name.partition(".")[0] == __package__]:
            del sys.modules[name]
    swap = Swap(wants_report)
    pass_on_to_children()
    process = os.getpid()
    if wants_report:
        atexit.register(lambda: print(swap.report, file=sys.__stderr__) if os.getpid() == process else None)


def _put_first_on_path(folder: str) -> None:
    if not sys.flags.safe_path:
        sys.path[0] = folder  # in place of the working folder, which our own -m has put there


def _run_module(name: str, sets_argv: bool) -> None:
    # The interpreter's own entry point. The public functions of runpy take the module away when it ends.
    runpy._run_module_as_main(name, sets_argv)  # type: ignore[attr-defined]


def _run_path(path: str, program: ModuleType) -> None:
    if importlib.machinery.PathFinder.find_spec("__main__", [path]) or os.path.isdir(path):
        sys.path[: not sys.flags.safe_path] = [path]  # a folder or an archive with a __main__.py
        _run_module("__main__", sets_argv=False)
        return
    _put_first_on_path(os.path.dirname(os.path.realpath(path)))
    vars(program).update(
        __file__=path, __cached__=None, __loader__=importlib.machinery.SourceFileLoader("__main__", path)
    )
    with io.open_code(path) as file:
        source = file.read()
    if source.startswith(importlib.util.MAGIC_NUMBER):
        exec(marshal.loads(source[_PYC_HEADER_BYTES:]), vars(program))
    else:
        exec(compile(source, path, "exec", dont_inherit=True), vars(program))


def _hide_our_frames(error: BaseException) -> None:
    """Let the interpreter report the error, and set the exit status, with a traceback that starts at the program."""
    hook, frames = sys.excepthook, error.__traceback__
    while frames is not None and frames.tb_frame.f_globals is globals():
        frames = frames.tb_next

    def report(kind: type[BaseException], value: BaseException, _: TracebackType | None) -> None:
        hook(kind, value.with_traceback(frames), frames)

    sys.excepthook = report


if __name__ == "__main__":
    main(sys.argv[1:])
