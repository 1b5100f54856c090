"""The eigensolvers as `patch_scipy` puts them in, for programs that were written for ARPACK's warm starts."""

import functools
from collections.abc import Callable
from typing import Any

from . import eigen
from .krylov.starts import Certify


def _trusting_warm_starts(solver: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(solver)
    def stand_in(*arguments: Any, certify: object = Certify.UNLESS_WARM, **keywords: Any) -> Any:
        return solver(*arguments, certify=certify, **keywords)

    stand_in.__module__ = __name__  # where a pickle will look for it
    return stand_in


seigs = _trusting_warm_starts(eigen.seigs)
seigsh = _trusting_warm_starts(eigen.seigsh)
