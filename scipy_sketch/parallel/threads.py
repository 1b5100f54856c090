"""A fork-join team of threads that lives for one solve."""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Team:
    """Runs ``kernel(0), kernel(1), ...`` at once, the first of them on the calling thread.

    A solver forks twice a step, for work that may last 100 microseconds. Bare queues keep the
    hand-over well below that, which `concurrent.futures` does not.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._members: list[tuple[threading.Thread, SimpleQueue[Any], SimpleQueue[Any]]] = []

    def run(self, kernel: Callable[[int], T], count: int) -> list[T]:
        """Return the kernels' results in order. Overflow is silent: callers check what they measure."""
        with np.errstate(all="ignore"):
            if count == 1:
                return [kernel(0)]
            while len(self._members) < count - 1:
                self._recruit()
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
        """End the threads."""
        members, self._members = self._members, []
        for _, inbox, _ in members:
            inbox.put(None)
        for thread, _, _ in members:
            thread.join()

    def _recruit(self) -> None:
        inbox: SimpleQueue[Any] = SimpleQueue()
        outbox: SimpleQueue[Any] = SimpleQueue()
        arguments = (len(self._members) + 1, inbox, outbox)
        thread = threading.Thread(target=_serve, args=arguments, name="scipy_sketch", daemon=True)
        thread.start()
        self._members.append((thread, inbox, outbox))


def _serve(index: int, inbox: SimpleQueue[Any], outbox: SimpleQueue[Any]) -> None:
    with np.errstate(all="ignore"):
        while (kernel := inbox.get()) is not None:
            try:
                reply = kernel(index)
            except BaseException as error:
                reply = error
            del kernel  # it refers to long arrays that the solver may be about to free
            outbox.put(reply)
            del reply
