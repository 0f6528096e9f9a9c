"""A user's own modules, imported afresh for one study and kept apart from those of any other.

Python's own import would give the first `helpers.py` that the process met, and may run bytecode
from before an edit. So a user's code gets an `__import__` that knows only its own modules.
"""

import builtins
import contextlib
import functools
import importlib.util
import linecache
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from mse_pipeline.errors import RULE_MODULES
from mse_pipeline.study.extensions.data_files import DataFiles
from mse_pipeline.study.extensions.sources import LIBRARIES, ModuleSource, is_library, module_file

IMPORTING = threading.RLock()
_scratch = functools.cache(tempfile.TemporaryDirectory)


@contextlib.contextmanager
def importing_outside_code() -> Iterator[Path]:
    """Give an empty cache folder to the numba functions that are defined within.

    Numba notices an edit to a function's own file, but not to a helper or a constant elsewhere.
    """
    import numba

    config: Any = numba.config
    with IMPORTING:
        usual = config.CACHE_DIR
        config.CACHE_DIR = str(Path(_scratch(prefix="mse-numba-").name, uuid.uuid4().hex))
        try:
            yield Path(config.CACHE_DIR)
        finally:
            config.CACHE_DIR = usual


class OwnModules:
    """A rule's file and the modules that it imports, by the names that it uses for them."""

    def __init__(self, file: Path) -> None:
        self.first = file.stem.replace(".", "_")
        self.sources: dict[str, ModuleSource] = {}
        self.data = DataFiles(file.parent.resolve())
        self._folder: Path | None = self.data.folder
        self._prefix = f"{RULE_MODULES}{uuid.uuid4().hex[:16]}."  # of their names in `sys.modules`
        self._ordinary: set[tuple[str, ...]] = set()
        self._add(self.first, self.data.folder / file.name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_folder": None}  # a worker looks for no files

    def load(self, name: str) -> ModuleType:
        """Run a module, unless it has been run. One with no source is a plain folder."""
        full_name = f"{self._prefix}{name}".rstrip(".")
        parent_name, _, child = name.rpartition(".")
        with IMPORTING:
            parent = self.load(parent_name) if name else None
            if full_name not in sys.modules:
                self._run(full_name, self.sources.get(name))
                if parent:
                    setattr(parent, child, sys.modules[full_name])
            return sys.modules[full_name]

    def read_all(self) -> None:
        """Read the modules that have yet to be imported, such as those inside a method."""
        done: set[str] = set()
        while done != self.sources.keys():
            name = min(self.sources.keys() - done)
            done.add(name)
            for imported in self.sources[name].imports(name):
                self._has(imported)

    def _add(self, name: str, file: Path) -> None:
        source = ModuleSource.read(file)
        self.data.add(source.constants(), file.parent)
        self.sources[name] = source

    def _run(self, full_name: str, source: ModuleSource | None) -> None:
        spec = source and importlib.util.spec_from_file_location(full_name, source.file)
        spec = spec or ModuleSpec(full_name, None, is_package=True)
        module = importlib.util.module_from_spec(spec)
        sys.modules[full_name] = module
        if source is None:
            return
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        linecache.cache.pop(str(source.file), None)
        try:
            with importing_outside_code() as scratch:
                file = source.file
                if not file.is_file():  # on a worker, where numba's `cache=True` still needs one
                    file = scratch / file.name
                    scratch.mkdir()
                    file.write_text(source.text, "utf-8")
                exec(compile(source.text, file, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[full_name]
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
            own = f"{full_name}.".removeprefix(self._prefix).rstrip(".")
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
        return module if fromlist else self.load(parts[0])

    def _has(self, name: str) -> bool:
        """Whether a module is one of the user's. Its file is read the first time."""
        if name in self.sources or f"{self._prefix}{name}".rstrip(".") in sys.modules:
            return True
        file = self._file(name)
        if file is not None:
            self._add(name, file)
        return file is not None

    def _file(self, name: str) -> Path | None:
        top = name.partition(".")[0]
        if self._folder is None:
            return None
        if top in LIBRARIES and not module_file(top, self._folder):
            return None
        for folder in (self._folder, *(Path(entry).absolute() for entry in sys.path)):
            file = module_file(name, folder)
            if file is None and not module_file(top, folder):
                continue
            if file is None or folder is self._folder:
                return file
            return None if is_library(file, name) or _has_compiled_code(folder / top) else file
        return None


def _has_compiled_code(package: Path) -> bool:
    return any(package.rglob(f"*{EXTENSION_SUFFIXES[-1]}"))
