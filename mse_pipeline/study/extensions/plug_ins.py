"""Classes that other packages supply through entry points. Every process must run the same copy."""

import contextlib
import functools
import importlib.util
import io
import pickle
import pkgutil
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import FunctionType
from typing import Any

from mse_pipeline.errors import RunError, abridged
from mse_pipeline.study.extensions.data_files import (
    DATA,
    DataFiles,
    data_digest,
    name_from,
    named_files,
)
from mse_pipeline.study.extensions.own_modules import importing_outside_code
from mse_pipeline.study.extensions.sources import ModuleSource, import_root, is_library, module_file

_imported: dict[str, "Package"] = {}
"""By the module of each entry point, as it was when this process last imported it."""
_running: dict[str, str] = {}
"""The hashes of all of those together, since two may share a module."""


@dataclass(frozen=True)
class Package:
    """The sources and data of the package that holds a plug-in's module."""

    module: str
    hashes: Mapping[str, str]
    """By the name of a module, or by the path of any other file from `folder`."""
    folder: Path = field(compare=False)
    sources: Mapping[str, ModuleSource] = field(compare=False)

    @classmethod
    def read(cls, module: str) -> "Package":
        """The package as it is on this machine's disk."""
        folder = _folder_of(module)
        files = _package_files(module, folder)
        waiting = [module, *(_module_name(file, folder) for file in files if file.suffix == ".py")]
        data = [file for file in files if file.suffix != ".py"]
        sources: dict[str, ModuleSource] = {}
        while waiting:
            name = waiting.pop()
            file = module_file(name, folder)
            if file is None or name in sources:
                continue
            if name == module or file in files or not is_library(file, name):
                sources[name] = ModuleSource.read(file)
                with contextlib.suppress(ValueError):  # importing it says more
                    waiting += sources[name].imports(name)
                    data += named_files(sources[name].constants(), file.parent)
        hashes = {name: source.digest for name, source in sources.items()}
        hashes |= {name_from(folder, file): data_digest(file) for file in data}
        return cls(module, hashes, folder, sources)

    def member(self, name: str) -> Any:
        """Import `module:attribute`, from files that must be those that were hashed."""
        here = Package.read(self.module)
        if here != self:
            names = {name for name, _ in self.hashes.items() ^ here.hashes.items()}
            raise RunError(
                f"the plug-in {self.module} in {here.folder} has changed since the study was read, "
                f"or is another copy: see {abridged(sorted(names))}. Give every worker the same "
                "copy, and read the study again"
            )
        with importing_outside_code():
            if _imported.get(self.module) != here or here.hashes.items() - _running.items():
                here._forget_older_code()
            return pkgutil.resolve_name(name)

    def _forget_older_code(self) -> None:
        """Drop what was imported before, and bytecode, which misses a quick edit."""
        for name, digest in self.hashes.items():
            if name.endswith(tuple(EXTENSION_SUFFIXES)) and _running.get(name, digest) != digest:
                raise RunError(f"{name} has changed. Restart Python, and any lasting workers")
        for name, source in self.sources.items():
            sys.modules.pop(name, None)
            if not is_library(source.file, name):
                with contextlib.suppress(OSError):
                    Path(importlib.util.cache_from_source(str(source.file))).unlink()
        _imported[self.module] = self
        _running.update(self.hashes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Package, (self.module, self.hashes, self.folder, {})


@dataclass(frozen=True, eq=False)
class PlugIn:
    """A class that an entry point names, with the data files that its parameters name."""

    name: str
    """As `module:attribute`."""
    package: Package
    data: DataFiles

    def load(self) -> Any:
        """Import the class."""
        return self._class

    @functools.cached_property
    def _class(self) -> Any:
        return self.package.member(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return PlugIn, (self.name, self.package, self.data)

    @property
    def hashes(self) -> Mapping[str, str]:
        return self.package.hashes


def plug_ins_of(chosen: Iterable[object]) -> tuple[PlugIn, ...]:
    """The plug-ins that supply any of these models and statistics."""
    plug_ins: dict[type, PlugIn] = {}
    for instance in chosen:
        package = _package_of(type(instance))
        if package is not None:
            plug_in = PlugIn(package.module, package, DataFiles(package.folder))
            plug_ins.setdefault(type(instance), plug_in).data.add(vars(instance).values())
    return tuple(plug_ins.values())


def _package_of(value: type | FunctionType) -> Package | None:
    """The plug-in that a class or a function is from, if it is from one."""
    for package in _imported.values():
        is_current = package.hashes.items() <= _running.items()
        if is_current and value.__module__ in package.hashes:
            return package
    return None


def _folder_of(module: str) -> Path:
    """The folder from which Python imports a module. Nothing is imported to find out."""
    importlib.invalidate_caches()
    top = module.partition(".")[0]
    spec = importlib.util.find_spec(top)
    if spec is not None and spec.origin:
        return import_root(Path(spec.origin), top)
    for portion in (spec and spec.submodule_search_locations) or ():
        if module_file(module, Path(portion).parent):
            return Path(portion).parent
    raise RunError(f"the plug-in {module} is not installed here. Install it on every worker too")


def _package_files(module: str, folder: Path) -> list[Path]:
    """The code and data in the outermost package that holds a module."""
    parts = module.split(".")
    packages = (folder.joinpath(*parts[:depth]) for depth in range(1, len(parts) + 1))
    package = next((path for path in packages if (path / "__init__.py").is_file()), None)
    files = []
    for file in sorted(package.rglob("*")) if package else folder.glob(f"{parts[0]}.*"):
        *inner, name = file.relative_to(folder).parts
        is_hidden = name.startswith(".") or "__pycache__" in inner
        is_wanted = name.endswith((".py", *EXTENSION_SUFFIXES)) or DATA.fullmatch(name)
        if is_wanted and not is_hidden and all(map(str.isidentifier, inner)):
            files.append(file)
    return files


def _module_name(file: Path, folder: Path) -> str:
    return ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")


def pickled(value: object) -> bytes:
    """Bytes for `pickle.loads` on a worker, which then checks its copy of any plug-in in them."""
    buffer = io.BytesIO()
    _Pickler(buffer, pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        package = _package_of(value) if isinstance(value, type | FunctionType) else None
        if package is None:
            return NotImplemented
        return Package.member, (package, f"{value.__module__}:{value.__qualname__}")
