"""Strategies that turn a stream of vectors into a well-conditioned basis."""

from .adaptive import Adaptive
from .select import Select
from .whitening import Whitening

__all__ = ["Adaptive", "Select", "Whitening"]
