"""A user's rule and its helper modules, carried to the workers as source text.

They are imported under a private package named after their hash. So the workers need none of the
user's files, and two studies with a `helpers.py` each can share a cluster.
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
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from mse_pipeline.errors import InputError
from mse_pipeline.inputs.text import once, read_text

_READS = re.compile(
    r"sys\.path\.\w+|(?!self\.)(.*\.)?(open|open_dataset|load|loadtxt|genfromtxt|read_\w+)"
)


@dataclass(frozen=True)
class UserCode:
    entry: str
    sources: Mapping[str, str]
    """By path from the rule's folder."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.sources, sort_keys=True).encode()).hexdigest()

    def load(self) -> ModuleType:
        package = f"_mse_rule_{self.digest[:16]}"
        if package not in sys.modules:
            sys.meta_path.insert(0, _Importer(package, self.sources))
        return importlib.import_module(f"{package}.{_module_name(self.entry)}")


def collect(path: Path) -> UserCode:
    """A file's source, and that of everything it imports from its own folder, however deeply."""
    sources: dict[str, str] = {}
    waiting = [path.name]
    while waiting:
        if (file := waiting.pop()) in sources:
            continue
        sources[file] = read_text(path.parent / file)
        try:
            tree = ast.parse(sources[file], file)
        except SyntaxError as error:
            raise InputError(f"{path.parent / file}: line {error.lineno}: {error.msg}") from None
        if line := next(_reaching_out(tree), None):
            once(
                f"{path.parent / file}: line {line}: what this reads is not sent to workers, and a "
                "change in it goes unnoticed. Use parameters, or a module beside the rule"
            )
        for parts in _imports(tree, PurePosixPath(file).parent.parts):
            stems = ["/".join(parts[:depth]) for depth in range(1, len(parts) + 1)]
            files = [stem + end for stem in stems for end in (".py", "/__init__.py")]
            waiting += [each for each in files if (path.parent / each).is_file()]
    return UserCode(path.name, sources)


def _reaching_out(tree: ast.AST) -> Iterator[int]:
    """Lines that seem to read a file, or to import from another folder."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and _READS.fullmatch(ast.unparse(node.func)):
            yield node.lineno


def _imports(tree: ast.AST, folder: tuple[str, ...]) -> Iterator[list[str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = folder[: len(folder) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def _module_name(file: str) -> str:
    stem = file.removesuffix(".py").removesuffix("/__init__")
    return stem.replace(".", "_").replace("/", ".")


class _Importer:
    """Finds and loads the modules of one private package."""

    def __init__(self, package: str, sources: Mapping[str, str]) -> None:
        self.package = package
        self.sources = sources
        self.files = {f"{package}.{_module_name(file)}": file for file in sources}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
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
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))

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


def blame(error: BaseException) -> str:
    """An exception in one line, with the last line of the user's code that it passed through."""
    where, frame = "", error.__traceback__
    while frame is not None:
        if frame.tb_frame.f_globals.get("__name__", "").startswith("_mse_rule_"):
            where = f" ({frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno})"
        frame = frame.tb_next
    return f"{type(error).__name__}: {' '.join(str(error).split())}{where}"
