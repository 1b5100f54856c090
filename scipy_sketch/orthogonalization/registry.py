"""The strategies by name."""

from collections.abc import Callable

from ..validation import as_choice
from .adaptive import Adaptive
from .auto import AutoBasis
from .basis import Basis, BasisSpec
from .cgs import ClassicalBasis
from .cgs2 import TwiceClassicalBasis
from .helpers.streaming import StreamingBasis
from .mgs import ModifiedBasis, TwiceModifiedBasis
from .rcgs import RandomizedClassicalBasis
from .rgs import RandomizedBasis, TwiceRandomizedBasis
from .rhqr import HouseholderBasis
from .select import Select
from .whitening import TruncationOptions, Whitening

Strategy = Callable[[BasisSpec], Basis]
#: A value of the option ``orth``.
Orth = str | TruncationOptions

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
_STREAMING: dict[Orth, Orth] = {"auto": Whitening(), "whitening": Whitening()}
_FALLBACKS: dict[str, type[Basis]] = {"rgs": RandomizedBasis, "cgs2": TwiceClassicalBasis}


def strategy_for(orth: Orth, two_pass: bool = False) -> Strategy:
    if not isinstance(orth, TruncationOptions):
        as_choice(orth, "orth", STRATEGIES)
    if not two_pass:
        return STRATEGIES[orth] if isinstance(orth, str) else orth._build
    options = _STREAMING.get(orth, orth)
    if not isinstance(options, Whitening):
        raise ValueError(
            f"two_pass=True holds only the last few vectors, so orth must be 'auto' or whitening, not {orth!r}."
        )
    return lambda spec: StreamingBasis(spec, options)


def safer(basis: Basis) -> Basis | None:
    """Return an empty basis of the next safer strategy in the same storage, or None if there is none."""
    return None if basis.fallback is None else _FALLBACKS[basis.fallback](basis.spec, basis._rows)


def orthonormal_as_stored(basis: Basis) -> Basis:
    """Return an empty basis, or a safer one if its vectors would be orthonormal only through R."""
    return basis if basis.restartable else safer(basis) or basis
