"""An account of the calls that a patch has taken over, and of those that it has left to SciPy."""

import collections
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .errors import warning_listeners
from .session import plan_listeners
from .stand_ins import Function
from .startup.sitecustomize import NOTHING_TAKEN

_MOST_LINES_OF_A_KIND = 5
_RETURNING_INFO = frozenset({"gmres", "cg", "minres", "bicgstab", "lgmres", "gcrotmk", "bicg", "cgs", "qmr", "tfqmr"})


@dataclass
class Tally:
    """The calls of one function. The counters map lines of text to how often they came up."""

    calls: int = 0
    seconds: float = 0.0
    sizes: collections.Counter[str] = field(default_factory=collections.Counter)
    plans: collections.Counter[str] = field(default_factory=collections.Counter)
    warnings: collections.Counter[str] = field(default_factory=collections.Counter)


@dataclass
class Call:
    """What is learned while one call runs."""

    plan: str = "returned at once"
    #: The time in calls of its own that are accounted for too.
    inner_seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)


class CallsUnderWay(threading.local):
    """Each thread's stack of calls, since a caller's operator may itself call a solver."""

    def __init__(self) -> None:
        self.stack = [Call()]  # the first one takes the news of calls that did not come through the patch


class Report:
    """Listens to every solve for the rest of the process."""

    def __init__(self) -> None:
        self._taken: dict[str, Tally] = collections.defaultdict(Tally)
        self._left: dict[str, Tally] = collections.defaultdict(Tally)
        self._lock = threading.Lock()
        self._under_way = CallsUnderWay()
        plan_listeners.append(self._note_plan)
        warning_listeners.append(self._note_warning)

    def witness(self, name: str, function: Function, is_ours: bool) -> Function:
        """Return a function that calls this one, which goes by SciPy's name, and accounts for that."""
        return lambda *arguments, **keywords: self._call(name, function, is_ours, arguments, keywords)

    def _call(
        self, name: str, function: Function, is_ours: bool, arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Any:
        self._under_way.stack.append(call := Call())
        start = time.perf_counter()
        try:
            result = function(*arguments, **keywords)
            if name in _RETURNING_INFO and result[1]:
                call.warnings.append(f"did not converge (info {'>' if result[1] > 0 else '<'} 0)")
            return result
        except Exception as error:
            call.warnings.append(f"raised {type(error).__name__}: {error}")
            raise
        finally:
            seconds = time.perf_counter() - start
            self._under_way.stack.pop()
            self._under_way.stack[-1].inner_seconds += seconds
            with self._lock:
                tally = (self._taken if is_ours else self._left)[name]
                tally.calls += 1
                tally.seconds += seconds - call.inner_seconds
                tally.sizes[_size(name, arguments, keywords)] += 1
                tally.plans.update([call.plan] if is_ours else [])
                tally.warnings.update(call.warnings)

    def __str__(self) -> str:
        lines = (
            ["scipy_sketch took over these calls to SciPy:", *_lines(self._taken)] if self._taken else [NOTHING_TAKEN]
        )
        if self._left:
            lines += ["These calls to scipy.sparse.linalg were left to SciPy:", *_lines(self._left)]
        return "\n".join(lines)

    def _note_plan(self, plan: str) -> None:
        self._under_way.stack[-1].plan = plan  # inner solves end first, so the outer one's stays

    def _note_warning(self, warning: Warning) -> None:
        if len(self._under_way.stack) > 1:
            self._under_way.stack[-1].warnings.append(f"{type(warning).__name__}: {warning}")


def _lines(tallies: dict[str, Tally]) -> Iterator[str]:
    for name, tally in sorted(tallies.items(), key=lambda item: -item[1].seconds):
        yield f"{name}: {tally.calls:,} call{'s' * (tally.calls > 1)}, {tally.seconds:.3g} s"
        for label, counter in (("size", tally.sizes), ("plan", tally.plans), ("warning", tally.warnings)):
            for text, count in counter.most_common(_MOST_LINES_OF_A_KIND):
                yield f"  {label}: {text}" + (f" ({count:,} of them)" if tally.calls > 1 else "")
            if len(counter) > _MOST_LINES_OF_A_KIND:
                yield f"  {label}: and {len(counter) - _MOST_LINES_OF_A_KIND:,} others"


def _size(name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    position = 1 if name == "funm_multiply_krylov" else 0
    matrix: Any = arguments[position] if len(arguments) > position else keywords.get("A", keywords.get("a"))
    kind = "dense" if isinstance(matrix, np.ndarray) else "operator" if hasattr(matrix, "matvec") else None
    if hasattr(matrix, "nnz"):
        kind = f"{matrix.nnz:,} nonzeros"
    return f"{' x '.join(f'{length:,}' for length in matrix.shape)}, {kind}" if kind else type(matrix).__name__
