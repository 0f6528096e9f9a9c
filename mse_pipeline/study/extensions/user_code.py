"""A user's rule and its helper modules, carried to the workers as source text.

They are imported under a private package of their own. So the workers need none of the
user's source files, and two studies with a `helpers.py` each can share a cluster.
"""

import ast
import builtins
import hashlib
import importlib
import json
import linecache
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from mse_pipeline.errors import InputError
from mse_pipeline.inputs import once, read_text
from mse_pipeline.study.extensions.footprint import IMPORTING, Footprint, mend_caches, shared
from mse_pipeline.study.extensions.sources import imports

_READS = re.compile(
    r"sys\.path\.\w+|(?!self\.)(.*\.)?(open|open_dataset|load|loadtxt|genfromtxt|read_\w+)"
)
_importers: dict[str, "_Importer"] = {}


@dataclass(frozen=True)
class UserCode:
    entry: str
    sources: Mapping[str, str]
    """By path from the rule's folder."""
    footprint: Footprint = field(default_factory=lambda: Footprint(Path.cwd()), compare=False)
    """What else it depends on, which is not sent."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.sources, sort_keys=True).encode()).hexdigest()

    def load(self) -> ModuleType:
        package = f"_mse_rule_{self.footprint.token}"
        with IMPORTING:
            if package not in _importers:
                self.footprint.enter(package)
                if not _importers:
                    sys.meta_path.insert(0, _Finder())
                _importers[package] = _Importer(package, self.sources, self.footprint.root)
            self.footprint.check_data()
            return importlib.import_module(f"{package}.{_module_name(self.entry)}")


def collect(path: Path, study: object = None) -> UserCode:
    """A file's source, and that of everything it imports from its own folder, however deeply.

    Uses of it with the same `study` share one import.
    """
    sources: dict[str, str] = {}
    footprint, waiting = Footprint(path.parent.resolve()), [path.name]
    importlib.invalidate_caches()
    while waiting:
        if (file := waiting.pop()) in sources:
            continue
        sources[file] = read_text(path.parent / file)
        try:
            tree = ast.parse(sources[file], file)
        except SyntaxError as error:
            raise InputError(f"{path.parent / file}: line {error.lineno}: {error.msg}") from None
        except (RecursionError, MemoryError):
            raise InputError(f"{path.parent / file}: is nested too deeply for Python") from None
        if line := next(_reaching_out(tree), None):
            once(
                f"{path.parent / file}: line {line}: what this reads is not sent to workers, so "
                "each needs the same file at the same path"
            )
        outside = []
        for name in imports(tree, PurePosixPath(file).parent.parts):
            files = [name.replace(".", "/") + end for end in (".py", "/__init__.py")]
            waiting += (beside := [each for each in files if (path.parent / each).is_file()])
            outside += [] if beside else [name]
        footprint.add_source(tree, (footprint.root / file).parent, outside)
    code = footprint.root, json.dumps(sources, sort_keys=True)
    return UserCode(path.name, sources, shared(code, study or object(), lambda: footprint))


def _reaching_out(tree: ast.AST) -> Iterator[int]:
    """Lines that seem to read a file, or to import from another folder."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and _READS.fullmatch(ast.unparse(node.func)):
            yield node.lineno


def _module_name(file: str) -> str:
    stem = file.removesuffix(".py").removesuffix("/__init__")
    return stem.replace(".", "_").replace("/", ".")


class _Finder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        importer = _importers.get(name.partition(".")[0])
        return importer.find_spec(name) if importer else None


class _Importer:
    """Finds and loads the modules of one private package."""

    def __init__(self, package: str, sources: Mapping[str, str], folder: Path) -> None:
        self.package = package
        self.sources = sources
        self.folder = folder
        self.files = {f"{package}.{_module_name(file)}": file for file in sources}

    def find_spec(self, name: str) -> ModuleSpec | None:
        if not self._holds(name):
            return None
        is_package = name not in self.files or self.files[name].endswith("__init__.py")
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (file := self.files.get(module.__name__)) is not None:
            source = self.sources[file]
            linecache.cache[file] = (len(source), None, source.splitlines(True), file)
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
            module.__file__ = str(self.folder / file)
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
            mend_caches(module)

    def _holds(self, name: str) -> bool:
        return any(each == name or each.startswith(f"{name}.") for each in self.files)

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = f"{self.package}.{name.partition('.')[0]}"
        if level or not self._holds(top):
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[top]
