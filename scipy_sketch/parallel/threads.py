"""A fork-join team of threads that lives for one solve."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np

from . import blas

T = TypeVar("T")


class Threading(NamedTuple):
    """How a solve uses the processor."""

    workers: int
    #: Whether every operation is split over the workers, or only the heavy dense ones.
    split: bool
    holds_blas: bool
    #: The entries that make an operation heavy.
    heavy_entries: float
    #: Whether NumPy's BLAS keeps its threads and does the long work, so that only SciPy's is held.
    spares_numpy: bool = False


def available_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """Runs ``kernel(0), kernel(1), ...`` at once, the first of them on the calling thread.

    A solver forks twice a step, for work that may last 100 microseconds. Bare queues keep the
    hand-over well below that, which `concurrent.futures` does not.
    """

    def __init__(self, plan: Threading, callers_errors: Mapping[str, Any]) -> None:
        self.size = plan.workers
        self.heavy_entries = plan.heavy_entries
        self.splits = plan.split and self.size > 1
        self._holds_blas = plan.holds_blas
        self._callers_errors = callers_errors
        self._members: list[tuple[threading.Thread, SimpleQueue[Any], SimpleQueue[Any]]] = []
        self._most_running = 1
        self._spares_numpy = plan.spares_numpy
        self._process = os.getpid()
        if self._holds_blas:
            blas.hold(self, self._spares_numpy)

    def describe(self) -> str:
        own = "1 thread" if self._most_running == 1 else f"{self._most_running} threads"
        return own if self._holds_blas and not self._spares_numpy else f"{own} and those of BLAS"

    def blas_threads(self) -> contextlib.AbstractContextManager[None]:
        """Let BLAS have its threads for a ``with`` block."""
        return self._released() if self._holds_blas else contextlib.nullcontext()

    @contextlib.contextmanager
    def _released(self) -> Iterator[None]:
        self._holds_blas = False
        try:
            blas.release(self)
            yield
        finally:
            self._holds_blas = True
            blas.hold(self, self._spares_numpy)

    @contextlib.contextmanager
    def keeping_hold(self) -> Iterator[None]:
        """Let the caller's code too run under the limit, if there is one, for a ``with`` block."""
        holds, self._holds_blas = self._holds_blas, False
        try:
            yield
        finally:
            self._holds_blas = holds

    def call_out(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run the caller's code with its BLAS threads and its handling of floating-point errors."""
        with np.errstate(**self._callers_errors), self.blas_threads():
            return function(*arguments)

    def run(self, kernel: Callable[[int], T], count: int) -> list[T]:
        """Return the kernels' results in order."""
        if count == 1:
            return [kernel(0)]
        if not self._has_members(count - 1):
            return [kernel(index) for index in range(count)]
        members = self._members[: count - 1]
        for _, inbox, _ in members:
            inbox.put(kernel)
        try:
            first = kernel(0)
        finally:
            replies = [outbox.get() for _, _, outbox in members]
        for reply in replies:
            if isinstance(reply, BaseException):
                raise reply
        return [first, *replies]

    def close(self) -> None:
        """End the threads, and let go of BLAS."""
        if self._holds_blas:
            blas.release(self)
        members = self._members
        self._members = []
        for _, inbox, _ in members:
            inbox.put(None)
        for thread, _, _ in members:
            thread.join()

    def _has_members(self, count: int) -> bool:
        """Start the threads that are lacking. An interpreter that is shutting down may refuse."""
        if self._process != os.getpid():
            self._process = os.getpid()
            self._members.clear()  # the caller's code has forked, and threads do not follow
        try:
            while len(self._members) < count:
                self._recruit()
        except RuntimeError:
            return False
        return True

    def _recruit(self) -> None:
        inbox: SimpleQueue[Any] = SimpleQueue()
        outbox: SimpleQueue[Any] = SimpleQueue()
        arguments = (len(self._members) + 1, inbox, outbox)
        thread = threading.Thread(target=_serve, args=arguments, name="scipy_sketch", daemon=True)
        thread.start()
        self._members.append((thread, inbox, outbox))
        self._most_running += 1


def _serve(index: int, inbox: SimpleQueue[Any], outbox: SimpleQueue[Any]) -> None:
    blas.limit_this_worker()
    with np.errstate(all="ignore"):
        while (kernel := inbox.get()) is not None:
            try:
                reply = kernel(index)
            except BaseException as error:
                reply = error
            del kernel  # it refers to long arrays that the solver may be about to free
            outbox.put(reply)
            del reply
