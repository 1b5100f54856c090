"""What a caller's start vector says about the answer that is meant."""

import enum

import numpy as np

from ..aliases import Vector
from ..errors import warn
from ..parallel.space import Space
from ..rounding import epsilon

#: An answer is nearly the start if the cosine of their angle is at least this.
_NEARLY = 0.9


class Certify(enum.Enum):
    """When to check that no better value was missed."""

    ALWAYS = enum.auto()
    NEVER = enum.auto()
    #: Unless one vector is wanted and is nearly the start. Sweeps that were written for ARPACK count on that.
    UNLESS_WARM = enum.auto()


def as_certify(certify: object) -> Certify:
    if isinstance(certify, Certify):
        return certify
    if not isinstance(certify, int | np.bool_ | np.integer):
        raise TypeError(f"certify must be True or False, not {certify!r}.")
    return Certify.ALWAYS if certify else Certify.NEVER


def is_warm(space: Space, start: Vector, answer: Vector) -> bool:
    """Tell whether an answer is nearly a multiple of the start."""
    unit = start / space.norm(start)
    return bool(abs(space.inner(unit[None], answer[None]).item()) >= _NEARLY * space.norm(answer))


def has_zeros(space: Space, start: Vector) -> bool:
    return not all(space.ranks.gather(bool(start.all())))


def lies_outside(space: Space, start: Vector, answer: Vector, tol: float) -> bool:
    """Tell whether an answer is zero, as far as it is known, wherever the start is not."""
    # Any vector is small on a few unknowns.
    share = space.ranks.sum(np.array([np.count_nonzero(start)], float)).item() / space.dimension
    return space.norm(answer * (start != 0)) <= share * max(tol, epsilon(answer.dtype)) ** 0.5 * space.norm(answer)


def warn_of_sector() -> None:
    """Say that an answer lies outside the start."""
    found = "A better vector was found in the unknowns where v0 is zero, and is returned."
    warn(UserWarning(f"{found} If v0 is meant to select a symmetry sector, pass certify=False to stay within it."))
