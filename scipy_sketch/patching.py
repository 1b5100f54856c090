"""Swapping SciPy's solvers for ours, for code that the user does not own."""

import sys
import threading
from collections.abc import Callable
from typing import Any, Self

import scipy.linalg
import scipy.sparse.linalg

from .eigen import seigs, seigsh
from .linsolve import sgmres
from .matfun import sexpm_multiply, sfunm_multiply_krylov
from .sylvester import ssolve_sylvester

_REPLACEMENTS: list[tuple[Any, str, Callable[..., Any]]] = [
    (scipy.sparse.linalg, "gmres", sgmres),
    (scipy.sparse.linalg, "eigs", seigs),
    (scipy.sparse.linalg, "eigsh", seigsh),
    (scipy.sparse.linalg, "expm_multiply", sexpm_multiply),
    (scipy.sparse.linalg, "funm_multiply_krylov", sfunm_multiply_krylov),
    (scipy.linalg, "solve_sylvester", ssolve_sylvester),
]

_lock = threading.Lock()
_active: set[object] = set()
_originals: dict[str, Any] = {}


class Patch:
    """A swap that lasts until `undo`, or the end of a ``with`` block."""

    def __init__(self) -> None:
        self.__enter__()

    def __enter__(self) -> Self:
        with _lock:
            if not _active:
                _originals.update({name: getattr(home, name) for home, name, _ in _REPLACEMENTS if hasattr(home, name)})
                _swap(forward=True)
            _active.add(self)
        return self

    def __exit__(self, *exception: object) -> None:
        self.undo()

    def undo(self) -> None:
        """Give SciPy its functions back, unless another patch is still active."""
        with _lock:
            _active.discard(self)
            if not _active:
                _swap(forward=False)
                _originals.clear()


def patch_scipy() -> Patch:
    """Swap SciPy's solvers for their sketched counterparts, so that code you do not own uses them.

    The functions are ``gmres``, ``eigs``, ``eigsh``, ``expm_multiply`` and ``funm_multiply_krylov`` of
    `scipy.sparse.linalg`, and `scipy.linalg.solve_sylvester`. SciPy's own clients of them, such as
    ``svds`` and ``newton_krylov``, follow. The swap takes effect at once, in all threads.

    Returns
    -------
    context manager
        Leaving its ``with`` block, or calling its ``undo()``, restores SciPy. Patches nest. To patch a
        whole program, call this function first and ignore the result.

    Notes
    -----
    A name that was imported before the patch, by ``from scipy.sparse.linalg import gmres``, stays
    SciPy's; one imported that way during the patch stays ours.

    Examples
    --------
    >>> import scipy.sparse.linalg as spla
    >>> from scipy_sketch import patch_scipy
    >>> with patch_scipy():
    ...     spla.gmres.__name__
    'sgmres'
    >>> spla.gmres.__name__
    'gmres'
    """
    return Patch()


def _swap(forward: bool) -> None:
    """Rebind the names in all of SciPy's loaded modules, since its clients import them by name."""
    namespaces = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("scipy.") and module]
    for _, name, ours in _REPLACEMENTS:
        if name in _originals:
            old, new = (_originals[name], ours) if forward else (ours, _originals[name])
            for namespace in namespaces:
                if namespace.get(name) is old:
                    namespace[name] = new
