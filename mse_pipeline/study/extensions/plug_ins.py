"""Classes from other packages, run as they were when the study was read, in any process."""

import importlib
import io
import pickle
import pkgutil
import weakref
from dataclasses import dataclass, replace
from importlib.machinery import all_suffixes
from importlib.metadata import EntryPoint
from pathlib import Path
from types import FunctionType
from typing import Any

from mse_pipeline.study.extensions import sources
from mse_pipeline.study.extensions.footprint import (
    IMPORTING,
    Footprint,
    OtherCodeError,
    is_watched,
    shared,
)

_classes: dict[tuple[str, str], Any] = {}
_origins: weakref.WeakKeyDictionary[type, "PlugIn"] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class PlugIn:
    module: str
    attribute: str
    footprint: Footprint

    @classmethod
    def of(cls, entry: EntryPoint, study: object) -> "PlugIn":
        top = entry.module.partition(".")[0]
        footprint = shared(top, study, lambda: _survey(entry))
        footprint.add_module(entry.module)
        return cls(entry.module, entry.attr or "", footprint)

    def load(self) -> Any:
        key = self.footprint.token, f"{self.module}:{self.attribute}"
        with IMPORTING:
            if key not in _classes:
                here = self._here()
                here.footprint.enter(*here.footprint.own)
                _classes[key] = pkgutil.resolve_name(key[1])
                _origins[_classes[key]] = here
        _origins[_classes[key]].footprint.check_data()
        return _classes[key]

    def _here(self) -> "PlugIn":
        """A worker may have it installed in another folder."""
        importlib.invalidate_caches()
        if self.module not in self.footprint.modules:
            return self
        if (file := sources.module_file(self.module)) is None:
            raise OtherCodeError(f"the plug-in {self.module} is not installed on every worker")
        root = sources.import_root(file, self.module)
        moved = root != self.footprint.root
        return replace(self, footprint=replace(self.footprint, root=root)) if moved else self


def origin(kind: type) -> PlugIn | None:
    return _origins.get(kind)


def _survey(entry: EntryPoint) -> Footprint:
    """All of its package, and whatever that imports but for other installed libraries."""
    top = entry.module.partition(".")[0]
    if top in ("__main__", *sources.OWN_PACKAGES):
        return Footprint(Path.cwd())
    if (file := sources.module_file(entry.module)) is None:
        raise ModuleNotFoundError(f"there is no file for the module {entry.module}")
    installed = (
        each.parts[0].partition(".")[0] for each in (entry.dist and entry.dist.files) or ()
    )
    own = frozenset(name for name in (top, *installed) if name.isidentifier())
    footprint = Footprint(root := sources.import_root(file, entry.module), own)
    parts = entry.module.split(".")
    folders = (root.joinpath(*parts[:depth]) for depth in range(1, len(parts) + 1))
    package = next((each for each in folders if (each / "__init__.py").is_file()), None)
    for each in sorted(package.rglob("*")) if package else ():
        *inner, name = each.relative_to(root).parts
        if not all(map(str.isidentifier, inner)) or "__pycache__" in inner or name[0] == ".":
            continue
        if name.endswith(tuple(all_suffixes())):
            module = ".".join([*inner, name.partition(".")[0]])
            footprint.add_module(module.removesuffix(".__init__"))
        elif sources.DATA.fullmatch(name):
            footprint.add_data(each)
    return footprint


def pickled(value: object) -> bytes:
    """Plain pickle names a class, and a lasting worker would take the one it imported long ago."""
    _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type) and (plug_in := origin(value)):
            return PlugIn.load, (plug_in,)
        if isinstance(value, type | FunctionType) and is_watched(value.__module__ or ""):
            # Its module may have been imported again since, which pickle would refuse.
            return pkgutil.resolve_name, (f"{value.__module__}:{value.__qualname__}",)
        return NotImplemented
