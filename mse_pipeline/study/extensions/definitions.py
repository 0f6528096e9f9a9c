"""The source text of a class, and of the user's functions and classes that it refers to."""

import ast
import contextlib
import hashlib
import importlib
import inspect
import linecache
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from mse_pipeline.study.extensions.own_modules import importing_outside_code
from mse_pipeline.study.extensions.sources import LIBRARIES, imported_names, is_users

_WRAPPED = ("py_func", "__wrapped__", "__func__", "func", "fget")
"""Where numba, decorators, methods, partials and properties keep a function."""


class Definitions:
    """Follows names from one definition to the next, as far as installed libraries."""

    def __init__(self, kind: type) -> None:
        self.constants: list[object] = []
        self.folders = {Path()}
        self.imports: dict[str, ModuleType] = {}
        """The user's modules that are imported while the rule runs."""
        self._texts: dict[str, None] = {}
        self._without_text: list[object] = []
        self._seen: dict[object, object] = {}
        self._visit(kind, frozenset())
        text = "\n\n".join(self._texts)
        if f"class {kind.__name__}(" not in text:
            text = f"# Python does not have the text of {kind.__name__}.\n\n{text}".rstrip()
        self.text = text
        self.digest = hashlib.sha256(f"{text}{self._without_text}".encode()).hexdigest()

    def _visit(self, value: Any, names: frozenset[str]) -> None:
        """Of a module, only the members among `names` count."""
        key = id(value), names if isinstance(value, ModuleType) else None
        if isinstance(value, int | float) or key in self._seen:
            return
        self._seen[key] = value  # which keeps its id its own
        if isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__")):
            self._visit_function(value)
        for part in self._parts(value, names):
            self._visit(part, names)
        is_jitted = "numba" in sys.modules and sys.modules["numba"].extending.is_jitted(value)
        if is_jitted and is_users(value.__module__):
            if value.__module__ != "__main__":
                self._import(value.__module__)  # as numba does when it compiles
            if value.stats.cache_path is not None:  # which may be from before an edit to a helper
                value.recompile()

    def _parts(self, value: Any, names: frozenset[str]) -> Iterator[object]:
        if isinstance(value, str | Path):
            self.constants.append(value)
        elif isinstance(value, dict | list | tuple):
            yield from value.values() if isinstance(value, dict) else value
        elif isinstance(value, ModuleType):
            if is_users(value.__name__):
                yield from map(vars(value).get, sorted(names))
        elif isinstance(value, type):
            if is_users(value.__module__):
                yield from self._class_parts(value)
        elif callable(value) or hasattr(type(value), "__get__"):
            yield type(value)
            yield from (getattr(value, name, None) for name in _WRAPPED)
        elif is_users(type(value).__module__):
            yield type(value)
            yield getattr(value, "__dict__", None)

    def _class_parts(self, kind: type) -> Iterator[object]:
        defaults = [field.default for field in getattr(kind, "model_fields", {}).values()]
        try:
            self._texts[textwrap.dedent(inspect.getsource(kind)).rstrip()] = None
        except (OSError, TypeError, SyntaxError):  # in a notebook, only its methods lead to it
            numbers = [value for value in defaults if isinstance(value, int | float)]
            self._without_text.append((kind.__name__, numbers))
        yield from (*kind.__bases__, *defaults)
        for name, member in vars(kind).items():
            if callable(member) or not name.startswith("__"):
                yield member

    def _visit_function(self, function: FunctionType) -> None:
        code = function.__code__
        text, nodes = _definition(function)
        if text:
            self._texts[text] = None
        else:
            constants = [value for value in code.co_consts if isinstance(value, int | float | str)]
            self._without_text.append((code.co_code, code.co_names, constants))
        self.constants += [node.value for node in nodes if isinstance(node, ast.Constant)]
        self.folders.add(Path(function.__globals__.get("__file__") or "").parent)

        names = set(code.co_names)
        names.update(node.id for node in nodes if isinstance(node, ast.Name))
        names.update(node.attr for node in nodes if isinstance(node, ast.Attribute))
        used = [*map(function.__globals__.get, sorted(names)), function.__defaults__]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is empty
                used.append(cell.cell_contents)
        package = (function.__globals__.get("__package__") or "").split(".")
        for node in nodes:
            used += map(self._import, imported_names(node, package))
        for value in used:
            self._visit(value, frozenset(names))

    def _import(self, name: str) -> ModuleType | None:
        """Import a module, if it is the user's. A name that fails may be a module's member."""
        if name.partition(".")[0] not in LIBRARIES:
            with contextlib.suppress(Exception), importing_outside_code():
                module = importlib.import_module(name)
                if is_users(name):
                    self.imports[name] = module
        return self.imports.get(name)


def _definition(function: FunctionType) -> tuple[str, list[ast.AST]]:
    """The text and the syntax of a function, or of the whole class if it is a method."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename, function.__globals__)
    names = code.co_qualname.rpartition("<locals>.")[2].split(".")
    try:
        tree = ast.parse("".join(lines))
    except (SyntaxError, ValueError):
        return "", []
    lambdas = []  # and not their lines, which may hold values
    for node in ast.walk(tree):  # outermost first
        if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
            lambdas.append(node)
        elif isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name in names:
            first = min(part.lineno for part in (node, *node.decorator_list))
            if first <= code.co_firstlineno <= (node.end_lineno or 0):
                text = textwrap.dedent("".join(lines[first - 1 : node.end_lineno]))
                return text.rstrip(), list(ast.walk(node))
    parts = [part for node in lambdas for part in ast.walk(node)]
    return "\n".join(map(ast.unparse, lambdas)), parts
