"""Hold BLAS to one thread while a solver runs its own.

NumPy and SciPy each ship a BLAS whose idle threads spin, so they slow one another and our workers.
The limit is process-wide; a count of holders lets concurrent and nested solves share it.
"""

import functools
import threading
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()
_holders: set[object] = set()
_saved_threads: list[int] = []


@functools.cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _current_threads() -> list[int]:
    return [library.get_num_threads() or 1 for library in _libraries()]


def allowed_threads() -> int:
    """Return how many threads BLAS may use when no solver holds it."""
    with _lock:
        return min(_saved_threads or _current_threads(), default=1)


def hold(holder: object) -> None:
    """Limit BLAS to one thread until every holder has called `release`."""
    with _lock:
        _holders.add(holder)
        if not _saved_threads:
            _saved_threads.extend(_current_threads())
            for library in _libraries():
                library.set_num_threads(1)


def release(holder: object) -> None:
    """Undo `hold`. Releasing twice is harmless, so clean-up after an interrupt is safe."""
    with _lock:
        _holders.discard(holder)
        if not _holders:
            for library, threads in zip(_libraries(), _saved_threads, strict=False):
                library.set_num_threads(threads)
            _saved_threads.clear()
