"""The modules and data files that a user's rule or a plug-in depends on, and their hashes.

They are found by reading its source, and by watching what it imports and opens while a study is
checked. From then on, every process runs exactly those files or refuses.
"""

import ast
import contextlib
import importlib
import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any

from mse_pipeline.errors import RunError
from mse_pipeline.inputs import once
from mse_pipeline.study.extensions import sources

IMPORTING = threading.RLock()

_owners: dict[str, "Footprint"] = {}
"""By the top-level name of each module."""
_latest: dict[object, tuple[object, "Footprint"]] = {}
_entered: set[str] = set()
_seen_imported: set[str] = set()
_compiled: dict[Path, str | None] = {}


class OtherCodeError(RunError):
    """A file is not the one that was hashed."""


@dataclass(eq=False)
class Footprint:
    root: Path
    own: frozenset[str] = frozenset()
    """Top-level names that count even where they are installed like a library."""
    modules: dict[str, str] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    """Where each module was found."""
    data: dict[str, str] = field(default_factory=dict)
    """By path from the root, or by absolute path."""
    needed: set[str] = field(default_factory=set)
    """Data that is opened by its absolute path, and so cannot be elsewhere on a worker."""
    written: set[str] = field(default_factory=set)
    sealed: bool = False
    """Its hashes are in use, so nothing more can be added."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:16])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"sealed": True}  # a worker adds nothing

    def add_source(self, tree: ast.AST, folder: Path, imported: Iterable[str]) -> None:
        constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
        for file in sources.named_files(constants, folder):
            self.add_data(file)
        for name in imported:
            self.add_module(name)

    def add_module(self, name: str) -> None:
        file = None if name in self.modules else sources.module_file(name)
        if file is None or not self.counts(file, name):
            return
        self.modules[name], self.files[name] = sources.file_digest(file) or "", file
        with contextlib.suppress(SyntaxError, ValueError):  # importing it says more
            if file.suffix == ".py":
                tree, parts = ast.parse(file.read_bytes()), name.split(".")
                package = parts if file.stem == "__init__" else parts[:-1]
                self.add_source(tree, file.parent, sources.imports(tree, package))

    def add_data(self, file: Path) -> None:
        is_input = self.counts(file) and self._key(file) not in self.written
        if is_input and (digest := sources.file_digest(file)):
            self.data.setdefault(self._key(file), digest)

    def counts(self, file: Path, module: str = "") -> bool:
        top = module.partition(".")[0] or self._key(file).partition("/")[0]
        return top in self.own or not sources.is_library(file, module)

    def enter(self, *names: str) -> None:
        """Have this process import its modules afresh, once. Code under `names` is its own."""
        if self.token in _entered:
            return
        self.check()
        if not _owners:
            sys.meta_path.insert(0, _Finder())
            sys.addaudithook(_audit)
        _owners.update({name.partition(".")[0]: self for name in (*names, *self.modules)})
        _forget({*self.modules, *_seen_imported})
        _seen_imported.clear()
        _entered.add(self.token)

    def check(self) -> None:
        importlib.invalidate_caches()
        for name, digest in list(self.modules.items()):
            if (file := sources.module_file(name)) is None:
                continue  # the code may yet add its folder to the path
            # The code may also put another folder first. What it imports is checked then.
            if digest not in map(sources.file_digest, (file, self.files[name])):
                raise _other(file)
            if file.suffix != ".py" and _compiled.setdefault(file, digest) != digest:
                raise OtherCodeError(
                    f"{file} has changed, and compiled code cannot be imported twice. "
                    "Restart Python, and any lasting workers"
                )
        self.check_data()

    def check_data(self) -> None:
        for key, digest in list(self.data.items()):
            found = sources.file_digest(self.root / key)
            if found != digest and (found or key in self.needed):
                raise _other(self.root / key)

    def imported(self, name: str, file: Path, digest: str) -> None:
        if name not in self.modules:
            _seen_imported.add(name)
            _owners.setdefault(name.partition(".")[0], self)
            if self.sealed:
                _unrecorded(file)
                return
        if not self.sealed and self.files.get(name) != file:
            self.modules[name], self.files[name] = digest, file
        if self.modules[name] != digest:
            raise _other(file)

    def opened(self, given: Path, writing: bool) -> None:
        key = self._key(file := given.absolute())
        if writing:  # a log, or a cache
            self.written.add(key)
            self.data.pop(key, None)
        if key in self.written or not (file.is_file() and self.counts(file)):
            return
        if not self.sealed:
            self.add_data(file)
            self.needed.update([key] * given.is_absolute())
        # A worker has another current folder, and may have its copy there.
        namesakes = (d for k, d in self.data.items() if Path(k).name == file.name)
        if not (known := {self.data[key]} if key in self.data else set(namesakes)):
            _unrecorded(file)
        elif sources.file_digest(file) not in known:
            raise _other(file)

    def _key(self, file: Path) -> str:
        file = Path(os.path.normpath(file))
        return (file.relative_to(self.root) if file.is_relative_to(self.root) else file).as_posix()


def shared(code: object, study: object, make: Callable[[], Footprint]) -> Footprint:
    """One footprint for all uses of some code in a study, so that it is imported only once.

    `study` is compared by identity, so another reading of the same file starts afresh.
    """
    with IMPORTING:
        earlier, footprint = _latest.get(code, (None, None))
        if footprint is not None and earlier is study and not footprint.sealed:
            with contextlib.suppress(OtherCodeError):
                footprint.check()
                return footprint
        importlib.invalidate_caches()
        _latest[code] = study, (footprint := make())
        return footprint


def is_watched(module: str) -> bool:
    return module.partition(".")[0] in _owners


def _other(file: Path) -> OtherCodeError:
    return OtherCodeError(
        f"{file} is not as it was when the study was read: it has changed since, or a worker "
        "has another copy or none. Give every worker the same file, and read the study again"
    )


def _unrecorded(file: Path) -> None:
    once(
        f"{file} was not read while the study was checked, so a change in it goes unnoticed. "
        "Read it when its rule or plug-in is imported"
    )


def _forget(modules: set[str]) -> None:
    inside = tuple(f"{name}." for name in modules)
    for name, module in list(sys.modules.items()):
        if name in modules or name.startswith(inside):
            del sys.modules[name]
            parent, _, child = name.rpartition(".")
            if getattr(sys.modules.get(parent), "__dict__", {}).get(child) is module is not None:
                delattr(sys.modules[parent], child)


def _acting(
    frame: FrameType | None, owner: Footprint | None, ignored: set[str]
) -> Footprint | None:
    """Whose code we have called, if it is we who called. What `ignored` modules do is their own."""
    while frame is not None:
        name = str(frame.f_globals.get("__name__"))
        top = name.partition(".")[0]
        if top == "mse_pipeline" and frame.f_code.co_name != "_import":  # a rule's own `import`
            return owner
        if owner is None and not ignored.isdisjoint((top, name)):
            return None
        owner, frame = _owners.get(top, owner), frame.f_back
    return None


_MACHINERY = {"importlib._bootstrap", "_frozen_importlib", "linecache", "numba"}


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
        with contextlib.suppress(OSError, ValueError):  # opening it says more
            if owner := _acting(sys._getframe().f_back, None, _MACHINERY):
                writing = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
                owner.opened(Path(os.fsdecode(arguments[0])), writing)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        owner = _acting(sys._getframe().f_back, _owners.get(name.partition(".")[0]), set())
        if owner is None or (spec := sources.ordinary_spec(name, path)) is None:
            return None
        file = Path(spec.origin or "")
        if file.suffix == ".py" and file.is_file() and owner.counts(file, name):
            spec.loader = _Loader(name, str(file), owner)
        return spec


class _Loader(SourceFileLoader):
    """Runs the bytes that it hashes. Python's bytecode cache misses an edit within one second."""

    def __init__(self, name: str, path: str, owner: Footprint) -> None:
        super().__init__(name, path)
        self._owner = owner

    def get_code(self, fullname: str) -> CodeType:
        source = Path(self.path).read_bytes()
        self._owner.imported(self.name, Path(self.path), sources.source_digest(source))
        return compile(source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        mend_caches(module)


def mend_caches(module: ModuleType) -> None:
    """Numba is slow to import, and a module that has not imported it has no kernels."""
    if "numba" in sys.modules:
        from operating_models import kernel_cache

        kernel_cache.mend_caches(module)
