"""The options that every solver takes, and the threads, ranks and monitors of one solve."""

import math
import operator
import os
import platform
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..monitoring import Monitor, Record, Status
from ..orthogonalization.basis import Basis, Plan, Purpose
from ..orthogonalization.registry import strategy_for
from ..parallel import blas
from ..parallel.ranks import MPIRanks, Ranks
from ..parallel.space import Space
from ..parallel.threads import Team
from ..sketches.drawing import SketchOptions
from ..validation import as_generator, is_explicit

F = TypeVar("F", bound=Callable[..., Any])

#: What a basis may take when the caller does not choose its length.
DEFAULT_BASIS_BYTES = 2**30

# Sizes in rows of a five-point stencil, from which BLAS threads matter, and heavy or all work is split.
_HOLD_FROM, _SHARE_FROM, _SPLIT_FROM = 500, 4_000, 40_000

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
    "parallel": """workers : int, optional
    The number of threads; negative values count back from the number of CPUs. The default is as many
    as BLAS may use and the problem can keep busy.
comm : mpi4py.MPI.Comm, optional
    Solve across these ranks. Each passes and gets back its own rows.""",
}


def with_shared_options(function: F) -> F:
    """Replace lines such as ``{orth}`` in a docstring by the text that all solvers share."""
    lines = []
    for line in (function.__doc__ or "").split("\n"):
        text = _OPTION_DOCS.get(line.strip()[1:-1]) if line.strip().startswith("{") else None
        lines += [line[: line.index("{")] + part for part in text.split("\n")] if text else [line]
    function.__doc__ = "\n".join(lines)
    return function


class Session:
    """One solve. Arguments are checked inside ``with``, before `start`, so that all ranks raise together."""

    def __init__(
        self, orth: Any, sketch: Any, sketch_size: Any, rng: Any, monitor: Any, workers: Any, comm: Any
    ) -> None:
        self.ranks = Ranks() if comm is None else MPIRanks(comm)
        self.comm, self.orth = comm, orth
        self._sketch, self._sketch_size, self._rng = sketch, sketch_size, rng
        self._monitor, self._workers = monitor, workers
        self._team: Team | None = None
        self._generator: np.random.Generator | None = None
        self._ranks_have_met = self._called_out = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            if isinstance(error, Exception) and not self._ranks_have_met and self.ranks.distributed:
                self.ranks.fail(error)
                self.ranks.gather(None)
            elif error is None and self._called_out:
                self.ranks.gather(None)  # a monitor may have failed since the last reduction
        finally:
            blas.release(self)
            if self._team is not None:
                self._team.close()

    def start(self, matrix: Any, dtype: DTypeLike, same: Any = (), two_pass: bool = False) -> Space:
        """Check the shared options, agree with the other ranks, and return the space of the matrix's rows.

        ``same`` holds the settings that all ranks must share. The promoted type is left in ``self.dtype``.
        """
        self._strategy = strategy_for(self.orth, two_pass)
        self.sketches = SketchOptions(self._sketch, self._sketch_size, self.generator)
        self.sketches.check_acts_on(matrix.shape[0])
        self.monitors = _as_monitors(self._monitor)
        workers = _as_workers(self._workers)
        self._seed = None if self._rng is None else int(as_generator(self._rng).integers(2**63))
        self.dtype, sizes, neighbours = np.dtype(dtype), (matrix.shape[0],), 1
        self.monitored = bool(self.monitors)
        if self.ranks.distributed:
            sizes, neighbours = self._meet(matrix.shape[0], same)

        load = max(matrix.shape[0], matrix.size // 5 if is_explicit(matrix) else 0)
        self._split = workers is not None or load >= _SPLIT_FROM
        if workers is None and load >= _SHARE_FROM:
            # Threads take turns with the interpreter, so their useful number grows slowly with the size.
            workers = min(max(blas.allowed_threads() // neighbours, 1), max(math.isqrt(load // 10_000), 2))
        self._team = Team(workers or 1)
        self._holds_blas = load >= _HOLD_FROM or self._team.size > 1
        if self._holds_blas:
            blas.hold(self)
        self.space = self.space_of(sizes)
        return self.space

    def space_of(self, sizes: Any) -> Space:
        """Return a space with these numbers of rows on the ranks, served by this solve's threads."""
        assert self._team is not None
        return Space(sizes, self.ranks, self._team, self._split, self if self._holds_blas else None)

    def generator(self) -> np.random.Generator:
        """Return this rank's random stream."""
        if self._generator is None:
            self._generator = as_generator([self._seed or 0, self.ranks.rank, 0x5EED])
        return self._generator

    def shared_generator(self) -> np.random.Generator:
        """Return a new random stream that is the same on all ranks."""
        return as_generator([self._seed or 0, 0xC0FFEE])

    def affordable_vectors(self, dtype: DTypeLike, budget: int = DEFAULT_BASIS_BYTES) -> int:
        """Return how many long vectors fit a budget of bytes on the busiest rank."""
        return budget // (np.dtype(dtype).itemsize * max(*self.space.sizes, 1))

    def basis(self, capacity: int, purpose: Purpose, **changes: Any) -> Basis:
        """Return an empty basis of the chosen strategy. ``changes`` are fields of `Plan`."""
        fields = {"space": self.space, "dtype": self.dtype, "sketches": self.sketches, **changes}
        plan = Plan(capacity=capacity, purpose=purpose, generator=self.generator, **fields)
        plan.sketches.check_embeds(plan.space, capacity, plan.dtype)
        return self._strategy(plan)

    def report(
        self, iteration: int, matvecs: int, residual: float, status: Status = Status.RUNNING, **details: Any
    ) -> None:
        """Give a record to the monitors."""
        if self.monitors:
            record = Record(iteration, matvecs, float(residual), status, **details)
            for monitor in self.monitors:
                self.space.call(self._notify, monitor, record)

    @property
    def stopped(self) -> bool:
        """Whether a monitor has asked to stop. All ranks learn of it together."""
        return self.ranks.stop_requested

    def _notify(self, monitor: Monitor, record: Record) -> None:
        try:
            monitor(record)
        except StopIteration:
            self.ranks.request_stop()

    def _meet(self, n: int, same: Any) -> tuple[Any, int]:
        settings = repr((same, self.orth, self.sketches.name, self.sketches.rows))
        self._ranks_have_met = True
        replies = self.ranks.gather((n, self.dtype, self._seed, platform.node(), settings, self.monitored))
        sizes, dtypes, seeds, hosts, all_settings, monitored = zip(*replies, strict=True)
        if len(set(all_settings)) > 1:
            raise ValueError(f"All ranks must pass the same settings, but they differ: {sorted(set(all_settings))}.")
        self.dtype, self._seed = np.result_type(*dtypes), seeds[0]
        self.monitored = self._called_out = any(monitored)
        return sizes, hosts.count(platform.node())


def _as_monitors(monitor: Any) -> list[Monitor]:
    monitors = [] if monitor is None else list(monitor) if isinstance(monitor, list | tuple) else [monitor]
    if not all(callable(each) and not isinstance(each, type) for each in monitors):
        raise TypeError(f"monitor must be a callable, such as History(), or a list of them, not {monitor!r}.")
    return monitors


def _as_workers(workers: Any) -> int | None:
    if workers is None:
        return None
    try:
        count, cpus = operator.index(workers), os.cpu_count() or 1
    except TypeError:
        raise TypeError(f"workers must be an integer, not {type(workers).__name__}.") from None
    if count == 0 or count < -cpus:
        raise ValueError(f"workers must be positive, or between -1 and -{cpus}, not {count}.")
    return count if count > 0 else cpus + 1 + count
