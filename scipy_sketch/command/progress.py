"""A line on the terminal that shows which solver is running, and for how long."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_UPDATES = 0.25


@contextlib.contextmanager
def showing_progress(name: str, detail: Callable[[], str] = str) -> Iterator[None]:
    """Keep the line up to date from another thread, since most of SciPy's solvers have no callback."""
    if not sys.stderr.isatty():
        yield
        return
    start = time.perf_counter()
    done = threading.Event()

    def show(text: str) -> None:
        print(f"\r{text:79.79}\r", end="", file=sys.stderr, flush=True)

    def tick() -> None:
        while not done.wait(_SECONDS_BETWEEN_UPDATES):
            show(f"{name}: {time.perf_counter() - start:.0f} s{detail()}")

    show(f"{name}: running")
    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
        show("")
