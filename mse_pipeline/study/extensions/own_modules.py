"""A user's own modules, imported afresh for one study and kept apart from those of any other.

Python's own import would give the first `helpers.py` that the process met, and may run bytecode
from before an edit. So a user's code gets an `__import__` that knows only its own modules.
"""

import builtins
import contextlib
import importlib.util
import linecache
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from mse_pipeline.study.extensions.data_files import DataFiles
from mse_pipeline.study.extensions.sources import LIBRARIES, ModuleSource, is_library, module_file

_IMPORTING = threading.RLock()
_scratch: list[tempfile.TemporaryDirectory[str]] = []


@contextlib.contextmanager
def importing_outside_code() -> Iterator[None]:
    """Give an empty cache folder to the numba functions that are defined within.

    Numba notices an edit to a function's own file, but not to a helper or a constant elsewhere.
    """
    import numba

    config: Any = numba.config
    with _IMPORTING:
        if not _scratch:
            _scratch.append(tempfile.TemporaryDirectory(prefix="mse-numba-"))
        usual = config.CACHE_DIR
        config.CACHE_DIR = str(Path(_scratch[0].name, uuid.uuid4().hex))
        try:
            yield
        finally:
            config.CACHE_DIR = usual


@dataclass(eq=False)
class OwnModules:
    """The modules that a rule imports, by the names that it uses for them."""

    prefix: str = ""
    """What comes before those names in `sys.modules`."""
    folder: Path | None = None
    """Where more are looked for, before `sys.path`. A worker looks nowhere."""
    sources: dict[str, ModuleSource] = field(default_factory=dict)
    loaded: dict[str, ModuleType] = field(default_factory=dict)
    data: DataFiles = field(default_factory=DataFiles)
    _ordinary: set[tuple[str, ...]] = field(default_factory=set)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"folder": None}

    def builtins(self) -> dict[str, Any]:
        """The `__builtins__` of the user's code."""
        return vars(builtins) | {"__import__": self._import}

    def load(self, name: str) -> ModuleType:
        """Run a module, unless it has been run. One with no source is a plain folder."""
        with _IMPORTING:
            parent_name, _, child = name.rpartition(".")
            if name not in self.loaded and name:
                self.load(parent_name)
            if name not in self.loaded:
                self._run(name)
                if name:
                    setattr(self.loaded[parent_name], child, self.loaded[name])
            return self.loaded[name]

    def read_all(self) -> None:
        """Read the modules that have yet to be imported, such as those inside a method."""
        done: set[str] = set()
        while done != self.sources.keys():
            name = min(self.sources.keys() - done)
            done.add(name)
            for imported in self.sources[name].imports(name):
                self._has(imported)

    def add(self, name: str, file: Path) -> None:
        """Read a module's file, and hash the data that it names."""
        source = ModuleSource.read(file)
        self.data.add(source.constants(), file.parent)
        self.sources[name] = source

    def _run(self, name: str) -> None:
        full_name = f"{self.prefix}{name}".rstrip(".")
        source = self.sources.get(name)
        spec = source and importlib.util.spec_from_file_location(full_name, source.file)
        spec = spec or ModuleSpec(full_name, None, is_package=True)
        module = importlib.util.module_from_spec(spec)
        self.loaded[name] = sys.modules[full_name] = module
        if source is None:
            return
        vars(module)["__builtins__"] = self.builtins()
        linecache.cache.pop(str(source.file), None)
        try:
            with importing_outside_code():
                exec(compile(source.text, source.file, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self.loaded[name], sys.modules[full_name]
            raise

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        own = name
        if level:
            full_name = importlib.util.resolve_name("." * level + name, globals["__package__"])
            own = f"{full_name}.".removeprefix(self.prefix).rstrip(".")
        members = [f"{own}.{member}".lstrip(".") for member in fromlist or ()]
        wanted = (own, *members)
        if wanted in self._ordinary or not any(map(self._has, wanted)):
            library = builtins.__import__(name, globals, locals, fromlist or (), level)
            self._ordinary.add(wanted)
            return library
        parts = own.split(".")
        for depth in range(1, len(parts) + 1):
            self._has(".".join(parts[:depth]))
        module = self.load(own)
        for member in members:
            if not hasattr(module, member.rpartition(".")[2]) and self._has(member):
                self.load(member)
        return module if fromlist else self.loaded[parts[0]]

    def _has(self, name: str) -> bool:
        """Whether a module is one of the user's. Its file is read the first time."""
        if name in self.sources or name in self.loaded:
            return True
        file = self._file(name) if name else None
        if file is not None:
            self.add(name, file)
        return file is not None

    def _file(self, name: str) -> Path | None:
        top = name.partition(".")[0]
        if self.folder is None:
            return None
        if top in LIBRARIES and not module_file(top, self.folder):
            return None
        for folder in (self.folder, *(Path(entry).absolute() for entry in sys.path)):
            file = module_file(name, folder)
            if file is None and not module_file(top, folder):
                continue
            if file is None or folder is self.folder:
                return file
            return None if is_library(file, name) or _has_compiled_code(folder / top) else file
        return None


def _has_compiled_code(package: Path) -> bool:
    return any(package.rglob(f"*{EXTENSION_SUFFIXES[-1]}"))
