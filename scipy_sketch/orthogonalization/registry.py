"""The strategies by name."""

from collections.abc import Callable
from typing import Any

from ..validation import as_choice
from .adaptive import Adaptive
from .auto import AutoBasis
from .basis import Basis, Plan
from .classical import ClassicalBasis, TwiceClassicalBasis
from .householder import HouseholderBasis
from .modified import ModifiedBasis, TwiceModifiedBasis
from .randomized import RandomizedBasis, RandomizedClassicalBasis, TwiceRandomizedBasis
from .select import Select
from .streaming import StreamingBasis
from .whitening import TruncationOptions, Whitening

Strategy = Callable[[Plan], Basis]

STRATEGIES: dict[str, Strategy] = {
    "auto": AutoBasis,
    "cgs": ClassicalBasis,
    "cgs2": TwiceClassicalBasis,
    "mgs": ModifiedBasis,
    "mgs2": TwiceModifiedBasis,
    "rcgs": RandomizedClassicalBasis,
    "rgs": RandomizedBasis,
    "rgs2": TwiceRandomizedBasis,
    "rhqr": HouseholderBasis,
    "whitening": Whitening()._build,
    "select": Select()._build,
    "adaptive": Adaptive()._build,
}


def strategy_for(orth: Any, two_pass: bool = False) -> Strategy:
    """Return what builds the basis for a value of ``orth``."""
    if not isinstance(orth, TruncationOptions):
        as_choice(orth, "orth", STRATEGIES)
    if not two_pass:
        return STRATEGIES[orth] if isinstance(orth, str) else orth._build
    options = Whitening() if orth in ("auto", "whitening") else orth
    if not isinstance(options, Whitening):
        raise ValueError(
            f"two_pass=True holds only the last few vectors, so orth must be 'auto' or whitening, not {orth!r}."
        )
    return lambda plan: StreamingBasis(plan, options)


def safer(basis: Basis) -> Basis | None:
    """Return an empty basis of the next safer strategy in the same storage, or None if there is none."""
    if basis.sketched and not basis.restartable:
        return RandomizedBasis(basis.plan, basis._rows)
    if basis.sketched or basis.checked or not basis.restartable:
        return TwiceClassicalBasis(basis.plan, basis._rows)
    return None
