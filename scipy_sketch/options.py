"""The keyword options that every solver takes."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from .aliases import Comm, Seed, SketchChoice
from .monitoring import Monitor, Monitors
from .orthogonalization.registry import Orth
from .parallel.threads import available_cpus

F = TypeVar("F", bound=Callable[..., Any])

_OPTION_DOCS = {
    "orth": """orth : str or options object, optional
    How the basis is orthogonalized: ``"auto"``, ``"adaptive"``, ``"rgs"``, ``"rgs2"``, ``"rcgs"``,
    ``"rhqr"``, ``"whitening"``, ``"select"``, ``"cgs"``, ``"cgs2"``, ``"mgs"``, ``"mgs2"``, or an
    instance of `Adaptive`, `Whitening` or `Select`. The default is exact until a sketch pays.""",
    "sketch": """sketch : str or LinearOperator, optional
    ``"auto"``, ``"sparse_sign"``, ``"srht"``, ``"gaussian"``, or an operator with one column for each
    (local) row, scaled to keep lengths. A sketch that distorts the vectors too much is replaced.
sketch_size : int, optional
    The rows of a named sketch. The default is a few times the number of vectors to embed.
rng : optional
    Anything `numpy.random.default_rng` takes. None is a fixed seed, so a call repeats bit for bit.""",
    "monitor": """monitor : callable or list of callables, optional
    Given a `Record` as the solve goes on, and one at its end. Raising `StopIteration` ends the solve
    with the best result so far. See `History` and `ProgressBar`.""",
    "workers": """workers : int, optional
    The number of threads; negative values count back from the CPUs we may use. The default is as many
    as BLAS may use and the problem can keep busy.""",
}
_OPTION_DOCS["parallel"] = f"""{_OPTION_DOCS["workers"]}
comm : mpi4py.MPI.Comm, optional
    Solve across these ranks. Each passes and gets back its own rows."""


def with_shared_options(function: F) -> F:
    """Replace lines such as ``{orth}`` in a docstring by the text that all solvers share."""
    lines = []
    for line in (function.__doc__ or "").split("\n"):
        text = _OPTION_DOCS.get(line.strip()[1:-1]) if line.strip().startswith("{") else None
        lines += [line[: line.index("{")] + part for part in text.split("\n")] if text else [line]
    function.__doc__ = "\n".join(lines)
    return function


class Options(NamedTuple):
    """The shared options as the caller passed them."""

    orth: Orth = "auto"
    sketch: SketchChoice = "auto"
    sketch_size: int | None = None
    rng: Seed = None
    monitor: Monitors = None
    workers: int | None = None
    comm: Comm = None


def as_monitors(monitor: Monitors) -> list[Monitor]:
    monitors: list[Any] = [] if monitor is None else list(monitor) if isinstance(monitor, list | tuple) else [monitor]
    if not all(callable(each) and not isinstance(each, type) for each in monitors):
        raise TypeError(f"monitor must be a callable, such as History(), or a list of them, not {monitor!r}.")
    return monitors


def as_workers(workers: int | None) -> int | None:
    if workers is None:
        return None
    try:
        count = operator.index(workers)
        cpus = available_cpus()
    except TypeError:
        raise TypeError(f"workers must be an integer, not {type(workers).__name__}.") from None
    if count == 0 or count < -cpus:
        raise ValueError(f"workers must be positive, or between -1 and -{cpus}, not {count}.")
    return count if count > 0 else cpus + 1 + count
