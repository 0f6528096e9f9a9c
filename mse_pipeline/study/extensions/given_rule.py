"""The source text of a rule that is given as a class, such as one from a notebook's cell.

The text is stored and shown. The values that it reads never are, since they may hold a password.
"""

import ast
import contextlib
import functools
import hashlib
import importlib
import inspect
import linecache
import sys
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from management_procedures import Rule
from mse_pipeline.study.extensions.own_modules import OwnModules, importing_outside_code
from mse_pipeline.study.extensions.sources import LIBRARIES, imported_names, is_users
from mse_pipeline.study.extensions.user_code import UserRule

_WRAPPED = ("py_func", "__wrapped__", "__func__", "func", "fget")
"""Where numba, decorators, methods, partials and properties keep a function."""


def given_rule(kind: type[Rule], name: str) -> UserRule:
    """A class, with its text and that of the user's functions and classes that it refers to."""
    reader = _Definitions()
    reader.visit(kind)
    for folder in reader.folders:
        reader.modules.data.add(reader.constants, folder)
    text = "\n\n".join(reader.texts)
    if f"class {kind.__name__}(" not in text:
        text = f"# Python does not have the text of {kind.__name__}.\n\n{text}".rstrip()
    digest = hashlib.sha256(f"{text}{reader.without_text}".encode()).hexdigest()
    return UserRule(kind, reader.modules, {name: digest}, text=text)


class _Definitions:
    """Follows names from one definition to the next, as far as installed libraries."""

    def __init__(self) -> None:
        self.texts: dict[str, None] = {}
        self.without_text: list[object] = []
        self.constants: list[object] = []
        self.folders = {Path()}
        self.modules = OwnModules(loaded={"": ModuleType("")})
        self._seen: dict[object, object] = {}

    def visit(self, value: Any, names: frozenset[str] = frozenset()) -> None:
        """Of a module, only the members among `names` count."""
        key = id(value), names if isinstance(value, ModuleType) else None
        if isinstance(value, int | float) or key in self._seen:
            return
        self._seen[key] = value  # which keeps its id its own
        if isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__")):
            self._visit_function(value)
        for part in self._parts(value, names):
            self.visit(part, names)
        if "numba" in sys.modules and sys.modules["numba"].extending.is_jitted(value):
            _forget_cached_code(value)

    def _parts(self, value: Any, names: frozenset[str]) -> Iterator[object]:
        if isinstance(value, str | Path):
            self.constants.append(value)
        elif isinstance(value, dict):
            yield from value.values()
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, ModuleType):
            if is_users(value.__name__):
                yield from _members(vars(value), names)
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
            self.texts[textwrap.dedent(inspect.getsource(kind)).rstrip()] = None
        except (OSError, TypeError, SyntaxError):  # in a notebook, only its methods lead to it
            numbers = [value for value in defaults if isinstance(value, int | float)]
            self.without_text.append((kind.__name__, numbers))
        yield from kind.__bases__
        yield from defaults
        for name, member in vars(kind).items():
            if callable(member) or not name.startswith("__"):
                yield member

    def _visit_function(self, function: FunctionType) -> None:
        code = function.__code__
        text, nodes = _definition(function)
        if not text:
            constants = [value for value in code.co_consts if isinstance(value, int | float | str)]
            self.without_text.append((code.co_code, code.co_names, constants))
        else:
            self.texts[text] = None
        self.constants += [node.value for node in nodes if isinstance(node, ast.Constant)]
        self.folders.add(Path(function.__globals__.get("__file__") or "").parent)

        names = set(code.co_names)
        names.update(node.id for node in nodes if isinstance(node, ast.Name))
        names.update(node.attr for node in nodes if isinstance(node, ast.Attribute))
        used = [*_members(function.__globals__, names), function.__defaults__]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is empty
                used.append(cell.cell_contents)
        package = (function.__globals__.get("__package__") or "").split(".")
        for node in nodes:
            used += filter(None, map(self._imported, imported_names(node, package)))
        for value in used:
            self.visit(value, frozenset(names))

    def _imported(self, name: str) -> ModuleType | None:
        """A module of the user's that is imported inside a function. It is sent with the rule."""
        if name.partition(".")[0] in LIBRARIES:
            return None
        try:
            with importing_outside_code():
                module = importlib.import_module(name)
        except Exception:  # it is a module's member, or the rule will meet the same error
            return None
        if not is_users(name):
            return None
        self.modules.loaded[name] = module
        return module


def _members(namespace: dict[str, object], names: Iterable[str]) -> list[object]:
    return [namespace[name] for name in sorted(names) if name in namespace]


def _definition(function: FunctionType) -> tuple[str, list[ast.AST]]:
    """The text and the syntax of a function, or of the whole class if it is a method."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename, function.__globals__)
    names = code.co_qualname.rpartition("<locals>.")[2].split(".")
    for node in _nodes("".join(lines)):
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name in names:
            first = min(part.lineno for part in (node, *node.decorator_list))
            if first <= code.co_firstlineno <= (node.end_lineno or 0):
                text = textwrap.dedent("".join(lines[first - 1 : node.end_lineno]))
                return text.rstrip(), list(ast.walk(node))
    # The rest of a lambda's line may hold values, and the line may have other lambdas.
    lambdas = [
        node
        for node in _nodes("".join(lines))
        if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno
    ]
    parts = [part for node in lambdas for part in ast.walk(node)]
    return "\n".join(map(ast.unparse, lambdas)), parts


@functools.lru_cache(16)
def _nodes(text: str) -> list[ast.AST]:
    """The syntax of a file or a cell, outermost first."""
    try:
        return list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return []


def _forget_cached_code(compiled: Any) -> None:
    """What numba has on disk may be from before an edit to a helper or a constant."""
    if compiled.stats.cache_path is not None and is_users(compiled.py_func.__module__):
        compiled.recompile()
