"""The threads, ranks, random streams and monitors of one solve."""

import contextlib
import platform
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .aliases import DType, Matrix
from .monitoring import History, Monitor, ProgressBar, Record, Status
from .operators.traits import Traits
from .options import Options, as_monitors, as_workers
from .orthogonalization.basis import Basis, BasisSpec, Purpose
from .orthogonalization.registry import strategy_for
from .parallel.ranks import MPIRanks, Ranks
from .parallel.space import Space
from .parallel.threads import Team
from .plan import choose_threading
from .sketches.drawing import SketchOptions
from .validation import as_generator

#: Each is given the text of `History.plan` when a solve ends.
plan_listeners: list[Callable[[str], object]] = []


class Session:
    """One solve. Arguments are checked inside ``with``, before `start`, so that all ranks raise together.

    Inside ``with``, floating-point errors are silent whatever the caller's `numpy.errstate`: underflow is
    harmless, and methods check what they measure.
    """

    #: These are set by `start`.
    space: Space
    dtype: DType
    traits: Traits
    sketches: SketchOptions
    _team: Team

    def __init__(self, options: Options) -> None:
        self.options = options
        self.ranks = Ranks() if options.comm is None else MPIRanks(options.comm)
        self.monitored = self._ranks_have_met = self._has_started = False
        self._monitors: list[Monitor] = []
        self._methods: list[str] = []
        self._strategies: list[str] = []
        self._seed: int | None = None
        self._generator: np.random.Generator | None = None
        self._callers_errors = np.geterr()
        self._silence = np.errstate(all="ignore")

    def __enter__(self) -> Self:
        self._silence.__enter__()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            if self.ranks.distributed:
                self._part_from_ranks(error)
        finally:
            self._silence.__exit__(None, None, None)
            if self._has_started:
                self._team.close()
                self._tell_plan()
                del self.sketches  # it refers back to the session, which would keep the matrix until a collection

    def start(
        self,
        matrix: Matrix,
        dtype: DTypeLike,
        same: object = (),
        two_pass: bool = False,
        columns: int = 1,
        basis: int = 0,
    ) -> Space:
        """Check the shared options, agree with the other ranks, and return the space of the matrix's rows.

        ``same`` holds the settings that all ranks must share. ``columns`` vectors are worked on at once, and at
        least ``basis`` are held. The promoted type is left in ``self.dtype``.
        """
        options = self.options
        self._strategy = strategy_for(options.orth, two_pass)
        self.sketches = SketchOptions(options.sketch, options.sketch_size, self.generator)
        self.sketches.check_acts_on(matrix.shape[0])
        self._monitors = as_monitors(options.monitor)
        workers = as_workers(options.workers)
        self._seed = None if options.rng is None else int(as_generator(options.rng).integers(2**63))
        self.dtype = np.dtype(dtype)
        self.monitored = bool(self._monitors)
        sizes, neighbours = self._meet(matrix.shape[0], same) if self.ranks.distributed else (matrix.shape[:1], 1)
        self.traits = Traits(matrix, self.ranks, self.dtype)
        self._team = Team(choose_threading(self.traits, workers, neighbours, columns, basis), self._callers_errors)
        self._has_started = True
        self.space = self.space_of(sizes)
        return self.space

    def space_of(self, sizes: Sequence[int], split: bool = True) -> Space:
        """Return a space with these numbers of rows on the ranks. Only heavy work forks unless it may ``split``."""
        return Space(sizes, self.ranks, self._team, split and self._team.splits)

    def join_blocks(self) -> None:
        """Leave all but heavy work on the vectors to one thread. Nothing may have been bound to the space yet."""
        self.space = self.space_of(self.space.sizes, split=False)

    def whole_space(self, size: int, split: bool = False) -> Space:
        """Return a space of vectors that no other rank has a part of, such as short ones that each holds whole."""
        return Space((size,), Ranks(), self._team, split and self._team.splits)

    def blas_threads(self, needed: bool = True) -> contextlib.AbstractContextManager[None]:
        """Give BLAS its threads back for a ``with`` block of heavy dense work."""
        return self._team.blas_threads() if needed else contextlib.nullcontext()

    def keeping_hold(self) -> contextlib.AbstractContextManager[None]:
        """Deny BLAS its threads in the caller's code too, for a ``with`` block."""
        return self._team.keeping_hold()

    def generator(self) -> np.random.Generator:
        """Return this rank's random stream."""
        if self._generator is None:
            self._generator = as_generator([self._seed or 0, self.ranks.rank, 0x5EED])
        return self._generator

    def forget_seed(self) -> None:
        """Make the random streams those of ``rng=None``, before any has been drawn from."""
        self._seed = None

    def shared_generator(self) -> np.random.Generator:
        """Return a new random stream that is the same on all ranks."""
        return as_generator([self._seed or 0, 0xC0FFEE])

    def basis_spec(self, capacity: int, purpose: Purpose, **changes: Any) -> BasisSpec:
        """Return what a strategy needs to make a basis for this solve. ``changes`` are fields of `BasisSpec`."""
        fields = {"space": self.space, "dtype": self.dtype, "sketches": self.sketches, **changes}
        spec = BasisSpec(capacity=capacity, purpose=purpose, generator=self.generator, used=self._strategies, **fields)
        spec.sketches.check_embeds(spec.space, capacity, spec.dtype)
        return spec

    def basis(self, capacity: int, purpose: Purpose, **changes: Any) -> Basis:
        """Return an empty basis of the strategy that ``orth`` names."""
        return self._strategy(self.basis_spec(capacity, purpose, **changes))

    def note_method(self, method: str) -> None:
        """Name a method that is about to run, for `History.plan`."""
        self._methods.append(method)

    @property
    def methods(self) -> str:
        """Those that have been named so far."""
        return ", then ".join(dict.fromkeys(self._methods))

    def report(
        self, iteration: int, matvecs: int, residual: float, status: Status = Status.RUNNING, **details: Any
    ) -> None:
        if self._monitors:
            record = Record(iteration, matvecs, float(residual), status, **details)
            for monitor in self._monitors:
                if type(monitor) is History:
                    monitor(record)
                else:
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

    def _tell_plan(self) -> None:
        text = self._describe() if self._monitors or plan_listeners else ""
        for listener in plan_listeners:
            listener(text)
        for monitor in self._monitors:
            if isinstance(monitor, History):
                monitor.plan = text
            elif isinstance(monitor, ProgressBar):
                monitor._close()

    def _describe(self) -> str:
        used = {"": self._methods or ["no iteration"], "orth ": self._strategies, "sketch ": self.sketches.drawn}
        parts = [label + ", then ".join(dict.fromkeys(names)) for label, names in used.items() if names]
        parts.append(self._team.describe() + (f" on each of {self.ranks.size} ranks" if self.ranks.distributed else ""))
        return "; ".join(parts)

    def _meet(self, n: int, same: object) -> tuple[Sequence[int], int]:
        """Return the rows of every rank, and the number of ranks on this machine."""
        settings = repr((same, self.options.orth, self.sketches.name, self.sketches.rows))
        self._ranks_have_met = True
        own = n, self.dtype, self._seed, platform.node(), settings, self.monitored, self.sketches.is_complex
        sizes, dtypes, seeds, hosts, all_settings, monitored, is_complex = zip(*self.ranks.gather(own), strict=True)
        if len(set(all_settings)) > 1:
            raise ValueError(f"All ranks must pass the same settings, but they differ: {sorted(set(all_settings))}.")
        self.dtype = np.result_type(*dtypes)
        self._seed = seeds[0]
        self.monitored = any(monitored)
        self.sketches.is_complex = any(is_complex)
        return sizes, hosts.count(platform.node())

    def _part_from_ranks(self, error: BaseException | None) -> None:
        if isinstance(error, Exception) and not self._ranks_have_met:
            self.ranks.fail(error)
            self.ranks.gather(None)
        elif error is None:
            self.ranks.gather(None)  # the caller's code may have failed on one rank since the last reduction
