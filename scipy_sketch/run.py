"""``python -m scipy_sketch.run [--report] script.py ...``: run a program with SciPy's solvers swapped for ours."""

import atexit
import builtins
import importlib.machinery
import io
import os
import pkgutil
import runpy
import sys
from collections.abc import Sequence
from types import ModuleType, TracebackType
from typing import NoReturn

from .patching import Patch
from .reporting import Report

_USAGE = "usage: python -m scipy_sketch.run [--report] (script.py | -m module) [argument ...]"
_HELP = f"""{_USAGE}

Run a Python program with SciPy's sparse solvers swapped for those of scipy_sketch.

  --report  at exit, print to standard error what was taken over: calls, sizes, time, plans and warnings

Forked child processes keep the swap, but are not in the report. Children that start a new interpreter
run plain SciPy, unless they call scipy_sketch.patch_scipy()."""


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
    if words and words[0].startswith("-m") and words[0] != "-m":
        words[:1] = ["-m", words[0][2:]]
    if words in ([], ["-m"]) or (words[0].startswith("-") and words[0] != "-m"):
        _refuse(f"{_USAGE}\nerror: " + (f"unknown option {words[0]}" if words not in ([], ["-m"]) else "no program"))
    if words[0] != "-m" and not os.path.exists(words[0]):
        _refuse(f"{sys.executable}: can't open file {os.path.abspath(words[0])!r}: [Errno 2] No such file or directory")

    Patch(wrap=_report_at_exit().wrap if wants_report else None)
    # The program's module stays in place afterwards, for its threads, exit handlers and pickles.
    program = sys.modules["__main__"] = ModuleType("__main__")
    vars(program).update(__builtins__=builtins, __annotations__={})
    try:
        if words[0] == "-m":
            sys.argv[:] = ["-m", *words[2:]]
            _run_module(words[1], sets_argv=True)
        else:
            sys.argv[:] = words
            _run_path(os.path.join(os.getcwd(), words[0]), program)
    except SystemExit:
        raise
    except BaseException as error:
        _hide_our_frames(error)
        raise


def _refuse(message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(2)


def _report_at_exit() -> Report:
    report = Report()
    process = os.getpid()
    atexit.register(lambda: print(report, file=sys.__stderr__) if os.getpid() == process else None)
    return report


def _run_module(name: str, sets_argv: bool) -> None:
    # The interpreter's own entry point. The public functions of runpy take the module away when it ends.
    runpy._run_module_as_main(name, sets_argv)  # type: ignore[attr-defined]


def _run_path(path: str, program: ModuleType) -> None:
    if not sys.flags.safe_path:
        del sys.path[0]  # the working directory, which our own -m has put there
    if pkgutil.get_importer(path) is not None:
        sys.path.insert(0, path)  # a folder or an archive with a __main__.py
        _run_module("__main__", sets_argv=False)
        return
    if not sys.flags.safe_path:
        sys.path.insert(0, os.path.dirname(os.path.realpath(path)))
    vars(program).update(
        __file__=path, __cached__=None, __loader__=importlib.machinery.SourceFileLoader("__main__", path)
    )
    with io.open_code(path) as file:
        source = file.read()
    code = pkgutil.read_code(io.BytesIO(source)) or compile(source, path, "exec", dont_inherit=True)
    exec(code, vars(program))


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
