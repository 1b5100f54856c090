"""Hold BLAS to one thread while a solver runs its own, and leave the process as it was found.

NumPy and SciPy each ship a BLAS whose idle threads spin, so they slow one another and our workers. A library's
limit belongs either to the process, and then the last of all overlapping solves restores it, or to each thread.
"""

import functools
import os
import threading

import scipy.linalg
from threadpoolctl import LibController, ThreadpoolController

#: Libraries that we have limited, with the limits that they had.
Saved = dict[LibController, int]

_lock = threading.RLock()
_holders: dict[object, Saved] = {}
_process_wide: Saved = {}
_is_per_thread: dict[LibController, bool] = {}


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _scipys() -> list[LibController]:
    home = os.path.realpath(os.path.dirname(scipy.__file__))  # wheels use scipy.libs beside it, or a folder inside
    return [each for each in _controller().lib_controllers if each.filepath.startswith(home)]


def allowed_threads() -> int:
    """Return how many threads BLAS may use when no solver holds it."""
    with _lock:
        libraries = _controller().lib_controllers
        return min((_process_wide.get(each) or each.get_num_threads() or 1 for each in libraries), default=1)


def hold(holder: object, only_scipys: bool = False) -> None:
    """Limit BLAS, or the copy that SciPy ships, to one thread until `release`, which the same thread must call."""
    with _lock:
        own = _holders.setdefault(holder, {})
        for library in _scipys() if only_scipys else _controller().lib_controllers:
            threads = library.get_num_threads() or 1
            if threads > 1 and _limit(library, 1):
                (own if _limits_each_thread(library) else _process_wide)[library] = threads
        _disown()


def release(holder: object) -> None:
    """Undo `hold`. Releasing twice is harmless, so clean-up after an interrupt is safe."""
    with _lock:
        _restore(_holders.pop(holder, {}))
        if not _holders:
            _restore(_process_wide)
        _disown()


def limit_this_worker() -> None:
    """Apply the limits that a new thread does not inherit. They end with it."""
    for library, per_thread in list(_is_per_thread.items()):
        if per_thread:
            library.set_num_threads(1)


def _limit(library: LibController, threads: int) -> bool:
    """Set a limit, and tell whether that worked: threadpoolctl ignores us while another thread owns it."""
    library.set_num_threads(threads)
    return bool(library.get_num_threads() == threads)


def _restore(saved: Saved) -> None:
    for library, threads in list(saved.items()):
        # Any other limit than ours is the program's newer wish. One that is refused is tried again next time.
        if library.get_num_threads() != 1 or _limit(library, threads):
            del saved[library]


def _limits_each_thread(library: LibController) -> bool:
    """Ask another thread whether it sees the limit just set. It depends on the build and on threadpoolctl."""
    if library not in _is_per_thread:
        seen: list[int] = []
        witness = threading.Thread(target=lambda: seen.append(library.get_num_threads()))
        try:
            witness.start()
        except RuntimeError:
            return False  # the interpreter is shutting down, and starts no thread that could differ
        witness.join()
        _is_per_thread[library] = seen != [1]
    return _is_per_thread[library]


def _disown() -> None:
    """From threadpoolctl 3.8 on, setting a limit makes a thread its owner until its outermost ``with`` ends."""
    with _nothing().limit():
        pass


@functools.cache
def _nothing() -> ThreadpoolController:
    return _controller().select(user_api=[])


def _start_afresh_in_child() -> None:
    """Undo the holds of solves that a fork has left behind with their threads."""
    global _lock
    _lock = threading.RLock()
    _holders.clear()
    if _process_wide:
        release(None)


_controller()  # the search for the libraries takes as long as a small solve, and every forked worker would repeat it
if hasattr(os, "register_at_fork"):
    # Holding the lock across a fork keeps the child from inheriting a change that is half made.
    os.register_at_fork(
        before=lambda: _lock.acquire(), after_in_parent=lambda: _lock.release(), after_in_child=_start_afresh_in_child
    )
