"""Swapping SciPy's solvers for ours, for code that the user does not own."""

import importlib.util
import sys
import threading
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Self

import scipy.linalg
import scipy.sparse.linalg

from . import originals, stand_ins
from .eigen import slobpcg
from .errors import warn
from .linsolve import sbicgstab, scg, sgcrotmk, sgmres, slgmres, sminres
from .linsolve.direct.repeats import LastFactors, LastMatrix
from .matfun import sexpm_multiply, sfunm_multiply_krylov
from .stand_ins import Function
from .svd import ssvds
from .sylvester import ssolve_continuous_lyapunov, ssolve_sylvester


class Replacement(NamedTuple):
    """One of SciPy's functions, by its public place, and what stands in for it."""

    home: ModuleType
    name: str
    ours: Function


_TABLE: list[tuple[ModuleType, str, Function]] = [
    (scipy.sparse.linalg, "spsolve", stand_ins.sspsolve),
    (scipy.sparse.linalg, "splu", stand_ins.ssplu),
    (scipy.sparse.linalg, "factorized", stand_ins.sfactorized),
    (scipy.sparse.linalg, "gmres", sgmres),
    (scipy.sparse.linalg, "cg", scg),
    (scipy.sparse.linalg, "minres", sminres),
    (scipy.sparse.linalg, "bicgstab", sbicgstab),
    (scipy.sparse.linalg, "lgmres", slgmres),
    (scipy.sparse.linalg, "gcrotmk", sgcrotmk),
    (scipy.sparse.linalg, "eigs", stand_ins.seigs),
    (scipy.sparse.linalg, "eigsh", stand_ins.seigsh),
    (scipy.sparse.linalg, "lobpcg", slobpcg),
    (scipy.sparse.linalg, "svds", ssvds),
    (scipy.sparse.linalg, "expm_multiply", sexpm_multiply),
    (scipy.sparse.linalg, "funm_multiply_krylov", sfunm_multiply_krylov),
    (scipy.linalg, "solve_sylvester", ssolve_sylvester),
    (scipy.linalg, "solve_continuous_lyapunov", ssolve_continuous_lyapunov),
]
REPLACEMENTS = [Replacement(home, name, ours) for home, name, ours in _TABLE if hasattr(home, name)]
_OUR_NAMES = {f"s{name}" for _, name, _ in _TABLE}

_lock = threading.RLock()
_active: set["Patch"] = set()
#: SciPy's functions and what stands in for them, while any patch is active.
_pairs: list[tuple[Function, Function]] = []
#: The modules that those of SciPy name as theirs at other times.
_moved: dict[Function, str] = {}
#: Modules and names that held our functions before any patch touched them.
_ours_by_choice: set[tuple[str, str]] = set()


class Patch:
    """A swap that lasts until `undo`, or the end of a ``with`` block.

    Of nested patches, the first one's replacements count.
    """

    def __init__(self, packages: tuple[str, ...] = (), replacements: Sequence[Replacement] = REPLACEMENTS) -> None:
        self._packages = ("scipy", *packages)
        self._replacements = replacements
        self.__enter__()

    def __enter__(self) -> Self:
        with _lock:
            if not _active:
                _begin(self._replacements)
            in_place = {id(ours) for _, ours in _pairs}
            forward = {id(theirs): ours for theirs, ours in _pairs}
            for module, name, namespace in _bindings(self._packages, in_place | set(forward)):
                if id(namespace[name]) in forward:
                    namespace[name] = forward[id(namespace[name])]
                elif not _is_patched(module):
                    _ours_by_choice.add((module, name))
            _active.add(self)
        return self

    def __exit__(self, *exception: object) -> None:
        self.undo()

    def undo(self) -> None:
        """Give SciPy and the named packages their functions back, unless another patch still covers them."""
        with _lock:
            if self not in _active:
                return
            _active.remove(self)
            backward = {id(ours): theirs for theirs, ours in _pairs}
            for module, name, namespace in _bindings(self._packages, set(backward)):
                chosen = (module, name) in _ours_by_choice or name in _OUR_NAMES
                if not (chosen or _is_patched(module)):
                    namespace[name] = backward[id(namespace[name])]
            if not _active:
                _end()


def _begin(replacements: Sequence[Replacement]) -> None:
    _pairs[:] = [(getattr(home, name), ours) for home, name, ours in replacements]
    # A pickle looks for a function in its module, where it would now find the stand-in.
    for (_, name, _), (theirs, _) in zip(replacements, _pairs, strict=True):
        if theirs is getattr(originals, name):
            _moved[theirs], theirs.__module__ = theirs.__module__, originals.__name__
    stand_ins.repeats = stand_ins.Repeats(LastMatrix(), LastFactors())


def _end() -> None:
    stand_ins.repeats = stand_ins.Repeats()
    for theirs, module in _moved.items():
        theirs.__module__ = module
    for record in (_pairs, _moved, _ours_by_choice):
        record.clear()


def patch_scipy(*packages: str) -> Patch:
    """Swap SciPy's solvers for their sketched counterparts, so that code you do not own uses them.

    The functions are ``spsolve``, ``splu``, ``factorized``, ``gmres``, ``cg``, ``minres``, ``bicgstab``, ``lgmres``,
    ``gcrotmk``, ``eigs``, ``eigsh``, ``lobpcg``, ``svds``, ``expm_multiply`` and ``funm_multiply_krylov`` of
    `scipy.sparse.linalg`, and ``solve_sylvester`` and ``solve_continuous_lyapunov`` of `scipy.linalg`.
    SciPy's own clients of them, such as ``newton_krylov``, follow. The swap takes effect at once, in all threads.

    Parameters
    ----------
    *packages : str
        Import names, such as ``"sklearn"``. Module-level names in these packages that are already bound to
        SciPy's functions are swapped too, and all are restored afterwards. Nothing is imported.

    Returns
    -------
    context manager
        Leaving its ``with`` block, or calling its ``undo()``, restores SciPy. Patches nest. To patch a
        whole program, call this function first and ignore the result, or use ``python -m scipy_sketch.run``.

    Warns
    -----
    UserWarning
        If a package is not installed.

    Notes
    -----
    Outside the named packages, a name that was imported before the patch, by
    ``from scipy.sparse.linalg import gmres``, stays SciPy's; one imported that way during the patch stays ours.
    Both can be pickled.

    ``eigs`` and ``eigsh`` skip the check for missed values if ``k`` is 1 and the answer is nearly ``v0``, since
    sweeps that were written for SciPy count on cheap warm starts.

    ``spsolve``, ``splu`` and ``factorized`` keep their work on a matrix that comes again, until another comes or the
    patch ends. The results are the same, bit for bit. They leave input with NaN or inf to SciPy.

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
    for package in packages:
        if not isinstance(package, str):
            raise TypeError(f"packages must be names, such as 'sklearn', not {type(package).__name__}.")
        if not all(part.isidentifier() for part in package.split(".")):
            raise ValueError(f"packages must be names that can be imported, such as 'sklearn', not {package!r}.")
        top = package.partition(".")[0]
        if package not in sys.modules and top not in sys.modules and importlib.util.find_spec(top) is None:
            warn(UserWarning(f"No package {package!r} is installed, so there is nothing in it to patch."))
    return Patch(packages)


def _is_inside(module: str, packages: tuple[str, ...]) -> bool:
    return f"{module}.".startswith(tuple(f"{package}." for package in packages))


def _is_patched(module: str) -> bool:
    return any(_is_inside(module, patch._packages) for patch in _active)


def _bindings(packages: tuple[str, ...], identities: set[int]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield the module, name and namespace of each global that holds one of some objects, under any name."""
    for module, loaded in list(sys.modules.items()):
        # Where we call SciPy ourselves, that must not loop back.
        if isinstance(loaded, ModuleType) and _is_inside(module, packages) and not _is_inside(module, (__package__,)):
            namespace = object.__getattribute__(loaded, "__dict__")  # plain access would load a lazy module
            for name in [name for name, value in list(namespace.items()) if id(value) in identities]:
                yield module, name, namespace
