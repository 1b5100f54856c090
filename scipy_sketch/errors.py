"""The package's own warnings and errors."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FrameType

#: Each is given every warning that the package issues, whatever the filters then do with it.
warning_listeners: list[Callable[[Warning], object]] = []


class ConvergenceWarning(RuntimeWarning):
    """A result misses the tolerance that was asked for.

    Solvers whose SciPy counterparts have no way to report failure issue this warning and return their
    best result. Turn it into an error with ``warnings.simplefilter("error", ConvergenceWarning)``.

    Parameters
    ----------
    message : str
        What was missed, and what to try.
    estimate : float
        The relative residual or error estimate of the result, kept as the attribute ``estimate``.
    """

    def __init__(self, message: str = "", estimate: float = float("nan")) -> None:
        super().__init__(message)
        self.estimate = estimate


class NonFiniteError(ValueError):
    """An argument holds NaN or inf."""


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for an array that this machine cannot hold."""


def warn(warning: Warning) -> None:
    """Issue a warning that points at the first line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    for listener in warning_listeners:
        listener(warning)
    warnings.warn(warning, stacklevel=level)


def fits_in_memory(size: float) -> bool:
    """Tell whether this many bytes are at most half of the memory that the process may have.

    It goes by limits and not by what is free, so the answer repeats. Machines differ, so ranks must compare theirs.
    """
    return size <= _memory_limit() / 2


@functools.cache
def _memory_limit() -> int:
    try:
        import resource

        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    except (ImportError, OSError, ValueError):
        return 32 * 2**30  # Windows has neither
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))  # a container's
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse at once what would end in swapping or in the process being killed."""
    if not fits_in_memory(size):
        raise TooLargeError(f"{what} needs {size / 2**30:,.1f} GiB, over half of this machine's memory. {advice}")
