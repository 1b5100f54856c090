"""SciPy's functions as they were before any patch. A pickle that is made during one finds them here."""

from typing import Any

import scipy.linalg
import scipy.sparse.linalg

_FUNCTIONS = {name: getattr(home, name) for home in (scipy.linalg, scipy.sparse.linalg) for name in home.__all__}


def __getattr__(name: str) -> Any:
    try:
        return _FUNCTIONS[name]
    except KeyError:
        raise AttributeError(f"SciPy has no function {name!r}.") from None
