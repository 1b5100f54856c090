"""Preconditioners once they are built, and the two ways in which they outlive a call."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...aliases import Vector
from ...preconditioners import Estimate, Preconditioner
from ...preconditioners.diagonal import Reciprocals
from ...session import Session
from ..recycling import RecycledSpace
from .anatomy import Anatomy
from .plan import CHEAP, Plan, Rung


class Setup(NamedTuple):
    """A preconditioner, with its rung, its costs, and the fingerprint of the matrix that it was built for."""

    preconditioner: Preconditioner
    rung: Rung
    estimate: Estimate
    fingerprint: Vector
    #: Whether that matrix has been shown to have no null vector.
    is_regular: bool = False


class Memo:
    """The results of the analyses and set-ups for one matrix. A call takes the same path with it as without."""

    def __init__(self) -> None:
        self.anatomy: Anatomy | None = None
        #: Once the matrix has come again, rungs that a call has left are kept too, since the next call will try them.
        self.has_repeated = False
        self._setups: dict[Rung, Setup | Exception] = {}

    def setup(self, rung: Rung, build: Callable[[], Setup | Exception]) -> Setup | Exception:
        built = self._setups.get(rung) or build()
        if not isinstance(built, MemoryError):
            self._setups[rung] = built
        return built

    def leave(self, rung: Rung) -> None:
        if not self.has_repeated:
            self._setups.pop(rung, None)


def build(session: Session, plan: Plan, anatomy: Anatomy, rung: Rung) -> Setup | Exception:
    """Return the set-up of a rung, or why some rank has none."""
    recipe, estimate = plan.recipe(rung), plan.estimate(rung)
    failure = None
    empty = Reciprocals(np.zeros(0)) if rung in CHEAP else Reciprocals(np.zeros(0), rung)
    try:
        built = recipe.build(session) if anatomy.own.rows else empty
    except (la.LinAlgError, MemoryError) as error:
        failure = type(error)(*error.args)  # without the frames, which hold what was built
    if any(session.ranks.gather(failure is not None)):
        return failure or la.LinAlgError()
    return Setup(built, rung, estimate, _fingerprint(anatomy))


def take(session: Session, anatomy: Anatomy, recycled: RecycledSpace) -> tuple[Rung | None, Setup | None]:
    """Take the set-up out of a recycled space, with the rung that it stands for with this matrix."""
    setup, rung = recycled._setup, recycled._rung
    recycled._setup = recycled._rung = None
    recycled._order = session.space.n
    if setup is None:
        return None if rung is None else Rung(rung), None
    fingerprint = _fingerprint(anatomy)
    if setup.fingerprint.dtype != fingerprint.dtype:
        return None, None
    is_same = all(session.ranks.gather(np.array_equal(setup.fingerprint, fingerprint)))
    return setup.rung if is_same else Rung.STALE, setup


def store(recycled: RecycledSpace, setup: Setup | None, time_spent: float) -> None:
    """Leave a set-up in a recycled space, in place of the lessons of GMRES, and the time spent since the last one."""
    recycled._setup = setup
    recycled._rung = setup and setup.rung.value
    recycled._time_spent = time_spent
    if setup is not None:
        recycled._lessons = None


def _fingerprint(anatomy: Anatomy) -> Vector:
    return anatomy.own.fingerprint.astype(anatomy.precision, copy=False)
