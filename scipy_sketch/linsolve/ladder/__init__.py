"""The ladder of preconditioners that an explicit matrix climbs when the caller gives none."""

from .ascent import Ascent
from .climbing import Ending, Ladder
from .null_space import NullSpace

__all__ = ["Ascent", "Ending", "Ladder", "NullSpace"]
