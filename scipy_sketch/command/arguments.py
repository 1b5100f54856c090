"""The command line."""

import argparse
from collections.abc import Sequence

from ..validation import as_count, as_tolerance
from .archives import MOST_BYTES
from .layouts import LAYOUTS
from .reading import FORMATS, InputError

TASKS = ("solve", "eigs", "eigsh", "svds", "expm")
_SPECTRAL = ("eigs", "eigsh", "svds")
#: The tasks that each option fits.
_FITS = {
    "--rhs": ("solve", "expm"),
    "--restart": ("solve",),
    "--preconditioner": ("solve",),
    "--rtol": ("solve", *_SPECTRAL),
    "--maxiter": ("solve", *_SPECTRAL),
    "-k": _SPECTRAL,
    "--which": _SPECTRAL,
    "--sigma": ("eigs", "eigsh"),
    "--mass": ("eigs", "eigsh"),
    "--time": ("expm",),
}
# Released abbreviations that newer options would make ambiguous.
_ABBREVIATIONS = {"--t": "--tol", "--m": "--maxiter", "--ma": "--maxiter"}

DEFAULT_RESTART = 200
DEFAULT_STEPS = 10_000


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options, with None for those not given. One that does not fit the task is an error."""
    options = _parser().parse_args(_unambiguous(arguments))
    for flag, tasks in _FITS.items():
        if getattr(options, flag.lstrip("-")) is not None and options.task not in tasks:
            raise InputError(f"{flag} does not apply to --task {options.task}; it is for {', '.join(tasks)}")
    for flag, check in {"--restart": as_count, "--maxiter": as_count, "-k": as_count, "--rtol": as_tolerance}.items():
        if (value := getattr(options, flag.lstrip("-"))) is not None:
            check(value, flag)
    return options


def _unambiguous(arguments: Sequence[str]) -> list[str]:
    words: list[str] = []
    for word in arguments:
        if words and words[-1] in ("--sigma", "--time"):
            words[-1] += f"={word}"  # argparse would take -1e-5 for an option
        else:
            flag, equals, value = word.partition("=")
            words.append(_ABBREVIATIONS.get(flag, flag) + equals + value)
    return words


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m scipy_sketch",
        description="Solve one problem with SciPy and with scipy_sketch, and compare.",
        epilog=f"The formats: {FORMATS}. A file may unpack to {MOST_BYTES / 2**30:g} GiB. "
        "FILE:NAME names a variable or a member, as in model.mat:K.",
    )
    add = parser.add_argument
    add("matrix", nargs="?", metavar="MATRIX", help="a file (default: a problem on a square grid)")
    add("--task", choices=TASKS, default="solve", help="A x = b, eigenpairs, singular triplets or exp(t A) b")
    add("--rhs", metavar="FILE", help="b (default: from a random vector)")
    add("--rtol", "--tol", type=float, help="tolerance (default: SciPy's; for solve 1e-8, or 1e-5 in single precision)")
    add("--maxiter", type=int, help=f"most restarts (default: SciPy's; for solve, {DEFAULT_STEPS:,} steps)")
    add = parser.add_argument_group("matrices in plain text").add_argument
    add("--layout", choices=LAYOUTS, help="rows of entries, or lines of row, column and value (default: what fits)")
    add("--index-base", type=int, choices=[0, 1], help="the index of the first row (default: the least in the file)")
    add = parser.add_argument_group("solve").add_argument
    add("--restart", type=int, help=f"steps in a cycle, for both solvers (default: {DEFAULT_RESTART})")
    add("--preconditioner", choices=["none", "jacobi", "ilu", "amg"], help="(default: none)")
    add = parser.add_argument_group("eigs, eigsh, svds").add_argument
    add("-k", type=int, help="how many values (default: 6)")
    add("--which", type=str.upper, help="which values, such as LM, SM, LR or SA (default: LM)")
    add("--sigma", type=complex, help="find the eigenvalues nearest this")
    add("--mass", metavar="FILE", help="M in A x = w M x")
    parser.add_argument_group("expm").add_argument("--time", type=complex, help="t, which may be complex (default: 1)")
    return parser
