"""Compiled kernels on disk, in a folder named after all the code that went into them.

Numba notices a change in a kernel's own file only, and would go on running old machine code after
a change to a step or a constant that the kernel takes from another file.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime.nrt import rtsys
from numba.core.sigutils import normalize_signature
from numba.misc.appdirs import AppDirs

_config: Any = numba.config
_PACKAGE = Path(__file__).parent
_SOURCE = b"".join(
    hashlib.sha256(path.read_bytes()).digest()
    for path in sorted(_PACKAGE.rglob("*.py"))
    if path.parent.name != "conditioning"
)
_KNOWN = {__package__, "numpy", "numba", *sys.stdlib_module_names} - {"__main__"}


_only_cached = ContextVar("only_cached", default=False)


class NotCachedError(Exception):
    pass


@contextlib.contextmanager
def only_cached() -> Iterator[None]:
    """Within it, a kernel that has yet to be compiled for the disk raises `NotCachedError`."""
    token = _only_cached.set(True)
    try:
        yield
    finally:
        _only_cached.reset(token)


class KernelCache(NullCache):
    """Where there is no safe place for it, a kernel is compiled in each process."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._ours = function.__module__.partition(".")[0] == __package__

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = self._loaded(sig, target_context)
        # Two processes that save at once can leave numba's index naming another signature's code.
        if found is not None and tuple(found.signature.args) != tuple(normalize_signature(sig)[0]):
            found = None
        if found is None and _only_cached.get() and isinstance(self._on_disk, FunctionCache):
            raise NotCachedError
        return found

    def _loaded(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError, ImportError):
            if not (self._ours and isinstance(cache := self._on_disk, FunctionCache)):
                return self._on_disk.load_overload(sig, target_context)
            # Numba would first import all that it needs to compile. Ours need only its runtime.
            rtsys.initialize(target_context)
            return cast(Any, cache)._load_overload(sig, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError, ImportError):
            self._on_disk.save_overload(sig, cres)

    @cached_property
    def _on_disk(self) -> Any:
        """Chosen as the kernel is first compiled, which is when numba reads its globals."""
        try:
            reached = "" if self._ours else "\0".join(_described(self._function, set(), set()))
        except _OpaqueError:
            return NullCache()
        digest = hashlib.sha256(_SOURCE + reached.encode()).hexdigest()
        usual = _config.CACHE_DIR
        for root in (usual or _PACKAGE / "__pycache__", AppDirs("numba", False).user_cache_dir):
            _config.CACHE_DIR = folder = str(Path(root, f"kernels-{digest[:12]}"))
            try:
                # Unable to write there, numba turns to a folder that all versions share, or raises.
                with contextlib.suppress(RuntimeError, OSError):
                    if (cache := FunctionCache(self._function)).cache_path.startswith(folder):
                        return cache
            finally:
                _config.CACHE_DIR = usual
        return NullCache()


class _OpaqueError(Exception):
    """There is no telling when this value changes."""


def _described(value: Any, names: set[str], seen: set[object]) -> Iterator[str]:
    """A value and all that it reaches. Of a module, that is the attributes among `names`."""
    if isinstance(value, Dispatcher):
        yield repr((sorted(value.targetoptions.items()), value.locals))
        value = value.py_func
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    named = isinstance(value, ModuleType | type | FunctionType | BuiltinFunctionType | np.ufunc)
    if isinstance(value, np.ufunc) or (named and str(home).partition(".")[0] in _KNOWN):
        yield f"{home}.{value.__name__}"
    elif isinstance(value, FunctionType | ModuleType):
        yield value.__name__
        if (visit := (value, frozenset(names))) not in seen:
            seen.add(visit)
            yield from _contents(value, names, seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_argcount))
        yield from _described(value.co_consts, names, seen)
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", ())))
        for each in value:
            yield from _described(each, names, seen)
    elif isinstance(value, type) and issubclass(value, tuple):
        yield repr((value.__name__, getattr(value, "_fields", ())))
        yield from _described(value.__new__.__defaults__, names, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
    elif value is None or isinstance(value, int | float | complex | str | bytes | np.dtype):
        yield repr(value)
    elif str(home).partition(".")[0] == __package__ and hasattr(value, "__name__"):  # an intrinsic
        yield f"{home}.{value.__name__}"
    else:
        raise _OpaqueError


def _contents(
    value: FunctionType | ModuleType, names: set[str], seen: set[object]
) -> Iterator[str]:
    if isinstance(value, FunctionType):
        names, space = set(_names(value.__code__)), value.__globals__
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _described((value.__code__, value.__defaults__, cells), names, seen)
    else:
        space = vars(value)
    for name in sorted(names & space.keys()):
        yield name
        yield from _described(space[name], names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def mend_caches(module: ModuleType) -> None:
    """Give this cache to a module's functions that asked for numba's own."""
    members: list[Any] = [each for each in vars(module).values() if isinstance(each, Dispatcher)]
    for each in members:
        if isinstance(each._cache, FunctionCache):
            each._cache = KernelCache(each.py_func)
