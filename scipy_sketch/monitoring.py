"""Records of a solver's progress, and two monitors that use them."""

import enum
import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from .aliases import Reals, Small


class Status(enum.Enum):
    """How a solve stands or ended."""

    #: More records follow.
    RUNNING = enum.auto()
    #: The tolerance was met.
    CONVERGED = enum.auto()
    #: The iteration limit came first.
    MAX_ITERATIONS = enum.auto()
    #: Progress ceased, or rounding errors hide any more of it.
    STAGNATED = enum.auto()
    #: A monitor raised `StopIteration`.
    STOPPED = enum.auto()


@dataclass(frozen=True, slots=True, eq=False)
class Record:
    """What a monitor is given as a solve goes on, and once more at its end.

    Attributes
    ----------
    iteration : int
        Krylov steps so far.
    matvecs : int
        Products with the operator so far.
    residual : float
        The relative residual, or for f(A)b the relative error estimate. Along the way it comes from
        the projected problem; the last record has the figure on which the outcome was decided.
    status : Status
        `Status.RUNNING` in all records but the last.
    ritz_values, ritz_residuals : ndarray or None
        Eigensolvers: the wanted eigenvalue approximations and their relative residuals.
    time : float or None
        Matrix functions: the time reached.
    """

    iteration: int
    matvecs: int
    residual: float
    status: Status = Status.RUNNING
    ritz_values: Small | None = None
    ritz_residuals: Small | None = None
    time: complex | None = None


Monitor = Callable[[Record], object]
Monitors = Monitor | Sequence[Monitor] | None


class History:
    """A monitor that keeps the records of a solve. Given to another solve, it starts afresh.

    Attributes
    ----------
    records : list of Record
        All records, the final one included.
    plan : str
        Set when the solve ends: the methods, the strategies by their ``orth`` names, the sketch and the threads
        that it used. It is for people to read, and its wording may change.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import History, sgmres
    >>> history = History()
    >>> x, info = sgmres(np.diag([1.0, 2.0, 3.0]), np.ones(3), monitor=history)
    >>> history.status.name, history.iterations
    ('CONVERGED', 3)
    """

    plan: str = ""

    def __init__(self) -> None:
        self.records: list[Record] = []

    def __call__(self, record: Record) -> None:
        """Keep a record."""
        if _begins_a_solve(record, self.records[-1] if self.records else None):
            self.records = []
            self.plan = ""
        self.records.append(record)

    def __repr__(self) -> str:
        return f"<History: {self.status.name}, {self.iterations} iterations, {self.matvecs} matvecs>"

    @property
    def status(self) -> Status:
        """How the solve stands or ended."""
        return self.records[-1].status if self.records else Status.RUNNING

    @property
    def iterations(self) -> int:
        """The number of Krylov steps."""
        return self.records[-1].iteration if self.records else 0

    @property
    def matvecs(self) -> int:
        """The number of products with the operator."""
        return self.records[-1].matvecs if self.records else 0

    @property
    def residuals(self) -> Reals:
        """The ``residual`` of every record."""
        return np.array([record.residual for record in self.records], np.float64)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the residuals against the Krylov steps. This needs the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default the current axes.
        **style
            Passed to ``semilogy``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        if ax is None:
            ax = import_extra("matplotlib.pyplot", "plot").gca()
        ax.semilogy([record.iteration for record in self.records], self.residuals, **style)
        estimated = any(record.time is not None for record in self.records)
        ax.set(xlabel="Krylov steps", ylabel="error estimate" if estimated else "relative residual")
        return ax


class ProgressBar:
    """A monitor that shows the step count and the residual. It needs the ``progress`` extra.

    Parameters
    ----------
    **options
        Passed to ``tqdm``, such as ``desc`` or ``file``.
    """

    def __init__(self, **options: Any) -> None:
        self._tqdm = import_extra("tqdm.auto", "progress").tqdm
        self._options = {"unit": " steps", **options}
        self._bar: Any = None
        self._previous: Record | None = None

    def __call__(self, record: Record) -> None:
        """Show a record."""
        if _begins_a_solve(record, self._previous):
            self._close()
            self._bar = self._tqdm(**self._options)
        shown = self._previous.iteration if self._previous else 0
        self._previous = record
        text = f"residual {record.residual:.1e}"
        if record.time is not None:
            text = f"error {record.residual:.1e}, t = {record.time:.4g}"
        if record.status is not Status.RUNNING:
            text += ", " + record.status.name.lower().replace("_", " ")
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(record.iteration - shown)
        if record.status is not Status.RUNNING:
            self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._previous = None


def _begins_a_solve(record: Record, previous: Record | None) -> bool:
    return previous is None or previous.status is not Status.RUNNING or record.iteration < previous.iteration


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module.partition('.')[0]} is not installed. It comes with the extra scipy-sketch[{extra}]: "
            f'in a checkout, run pip install ".[{extra}]".'
        ) from error
