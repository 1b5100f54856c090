"""Forecast, build, apply: all that a solver needs to know of a preconditioner.

Across ranks, one that is made from entries approximates the inverse of the rank's own block, and never communicates.
"""

from typing import NamedTuple, Protocol

from ..operators.products import Operator
from ..session import Session


class Estimate(NamedTuple):
    """What a preconditioner will cost. Times are in the unit of `costs`."""

    setup: float
    application: float
    #: The Krylov steps that gain a digit, as a guess until some have been taken.
    steps_per_digit: float
    #: The most memory that it takes at once.
    bytes: float


class Preconditioner(Protocol):
    """An approximate inverse. It never changes, so solves may share it."""

    @property
    def name(self) -> str:
        """What `History.plan` calls it."""

    def operator(self, session: Session) -> Operator:
        """Return the map that applies it to the vectors of a solve."""


class Recipe(Protocol):
    """A way to make a preconditioner for one matrix. Creating it costs nothing."""

    def forecast(self) -> Estimate:
        """Return the costs on this rank."""

    def build(self, session: Session) -> Preconditioner:
        """Return the preconditioner, or raise LinAlgError if the matrix proves unfit, or MemoryError."""
