"""The runner's patch, whose stand-ins pass for SciPy's functions."""

import functools
import inspect
from types import FunctionType

import scipy.sparse.linalg

from .patching import REPLACEMENTS, Patch, Replacement
from .reporting import Report
from .stand_ins import Function

#: These compute nothing.
_NOT_WORTH_REPORTING = frozenset({"aslinearoperator", "use_solver"})


def swap_for_runner(wants_report: bool) -> Report | None:
    """Patch SciPy for the rest of the process."""
    replacements = REPLACEMENTS
    report = Report() if wants_report else None
    if report is not None:
        served = [each._replace(ours=report.witness(each.name, each.ours, True)) for each in replacements]
        left = [Replacement(scipy.sparse.linalg, name, report.witness(name, each, False)) for name, each in _unserved()]
        replacements = served + left
    Patch((), [each._replace(ours=_disguised(each.ours, getattr(each.home, each.name))) for each in replacements])
    return report


def _unserved() -> list[tuple[str, Function]]:
    names = set(scipy.sparse.linalg.__all__) - {each.name for each in REPLACEMENTS} - _NOT_WORTH_REPORTING
    members = inspect.getmembers_static(scipy.sparse.linalg, inspect.isfunction)
    return [(name, function) for name, function in members if name in names]


def _disguised(ours: Function, theirs: Function) -> Function:
    """Return a copy of a function under the name of another. Its pickle is the other's, and opens without us."""
    assert isinstance(ours, FunctionType)
    copy = FunctionType(ours.__code__, ours.__globals__, None, ours.__defaults__, ours.__closure__)
    copy.__kwdefaults__ = ours.__kwdefaults__
    vars(copy)["__signature__"] = inspect.signature(theirs)
    return functools.update_wrapper(copy, theirs)
