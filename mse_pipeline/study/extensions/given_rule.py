"""A rule that is given as a class, such as one from a notebook's cell, and so has no file.

Its digest covers its code and all that the code refers to, so a store can tell when it changes.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import linecache
import pickle
import sys
import textwrap
import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from mse_pipeline.errors import InputError
from mse_pipeline.study.extensions import sources
from mse_pipeline.study.extensions.footprint import OtherCodeError

_originals: weakref.WeakValueDictionary[str, "GivenRule"] = weakref.WeakValueDictionary()
_OF_PYDANTIC = ("__", "_abc_", "model_")


@dataclass(frozen=True, eq=False)
class GivenRule:
    kind: type
    digest: str
    source: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, kind: type) -> "GivenRule":
        reach = _Reach(kind)
        given = cls(kind, reach.digest, "\n\n".join(reach.texts.values()))
        _originals[given.token] = given
        return given

    def check(self) -> None:
        if self.token in _originals and _Reach(self.kind).digest != self.digest:
            raise OtherCodeError(
                f"{self.kind.__name__}, or a value that it uses, has changed since the study was "
                "read. Read the study again. A rule must keep no state between calls"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """By value, with any of the user's own modules, which a worker may lack."""
        import cloudpickle

        registered = cloudpickle.list_registry_pickle_by_value()
        with contextlib.ExitStack() as stack:
            for name in _Reach(self.kind).modules - registered:
                cloudpickle.register_pickle_by_value(module := sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                data = cloudpickle.dumps(self.kind)
            except Exception as error:
                raise InputError(
                    f"{self.kind.__name__} cannot be sent to workers: {error}. Use workers=0"
                ) from None
        return _arrived, (self.token, data, self.digest, self.source)


def _arrived(token: str, data: bytes, digest: str, source: str) -> GivenRule:
    # Where the class itself is, unpickling would change it, and cut it off from the user's values.
    return _originals.get(token) or GivenRule(pickle.loads(data), digest, source, token)


class _Reach:
    """All that a class leads to, as far as installed libraries."""

    def __init__(self, kind: type) -> None:
        self.texts: dict[str, str] = {}
        self.modules: set[str] = set()
        self._seen: dict[object, object] = {}
        words = "\0".join(self._described(kind, frozenset()))
        self.digest = hashlib.sha256(words.encode(errors="backslashreplace")).hexdigest()

    def _described(self, value: Any, names: frozenset[str]) -> Iterator[str]:
        """Of a module, only the attributes among `names` count."""
        value = getattr(value, "py_func", value)  # numba's
        if value is None or type(value) in (bool, int, float, complex, str, bytes, range):
            yield repr(value)
        elif (visit := (id(value), isinstance(value, ModuleType) and names)) in self._seen:
            yield "again"
        else:
            self._seen[visit] = value  # which keeps its id its own
            yield type(value).__name__
            for part in self._parts(value, names):
                yield from self._described(*(part if type(part) is _With else (part, names)))

    def _parts(self, value: Any, names: frozenset[str]) -> Iterator[Any]:
        if isinstance(value, ModuleType | type | FunctionType):
            home = value.__name__ if isinstance(value, ModuleType) else value.__module__
            yield value.__name__
            if _is_users(home):
                self.modules |= {home} & sys.modules.keys()
                yield from self._own_parts(value, names)
            else:
                yield home
                cells = getattr(value, "__closure__", None) or ()  # as a decorator leaves it
                yield from (each for each in _contents(cells) if isinstance(each, FunctionType))
        elif isinstance(value, CodeType):
            yield from (value.co_code, *value.co_names, *value.co_varnames, *value.co_consts)
        elif isinstance(value, tuple | list):
            yield from (len(value), *value)
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif isinstance(value, dict):
            yield from (len(value), *value, *value.values())
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            yield from (repr((value.dtype, value.shape)), hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, functools.cached_property):
            yield value.func
        elif isinstance(value, MethodType):
            yield from (value.__self__, value.__func__)
        elif inspect.isroutine(wrapped := getattr(value, "__wrapped__", None)):
            yield wrapped
        elif isinstance(value, BaseModel):
            yield from (type(value), vars(value))
        else:
            yield from _as_pickled(value)

    def _own_parts(self, value: Any, names: frozenset[str]) -> Iterator[Any]:
        if isinstance(value, FunctionType):
            names, space = frozenset(_names(value.__code__)), value.__globals__
            enclosed = dict(zip(value.__code__.co_freevars, _contents(value.__closure__ or ())))  # noqa: B905
            used = {name: space[name] for name in sorted(names & space.keys())} | enclosed
            self._note(value, used)
            yield _With((value.__code__, value.__defaults__, value.__kwdefaults__, used), names)
        elif isinstance(value, ModuleType):
            yield {name: vars(value)[name] for name in sorted(names & vars(value).keys())}
        else:
            own = vars(value).items()
            yield value.__bases__
            yield {k: v for k, v in own if inspect.isfunction(v) or not k.startswith(_OF_PYDANTIC)}
            for name, each in getattr(value, "model_fields", {}).items():
                yield from (name, str(each.annotation), each.default, each.default_factory)
            private = getattr(value, "__private_attributes__", {})
            yield {name: (each.default, each.default_factory) for name, each in private.items()}

    def _note(self, function: FunctionType, used: dict[str, Any]) -> None:
        """For a reader: the class or function as it was typed, and the values that it uses."""
        for name, value in used.items():
            if isinstance(value, int | float | str | tuple | list | dict | np.ndarray):
                self.texts[name] = f"{name} = {textwrap.shorten(repr(value), 400)}"
        code, text = function.__code__, ""
        with contextlib.suppress(SyntaxError, ValueError):
            lines = linecache.getlines(code.co_filename, function.__globals__)
            for node in ast.walk(ast.parse("".join(lines))):  # outermost first
                if isinstance(node, ast.ClassDef | ast.FunctionDef):
                    first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
                    named = node.name in function.__qualname__.rpartition("<locals>.")[2].split(".")
                    if named and first <= code.co_firstlineno <= (node.end_lineno or 0):
                        text = textwrap.dedent("".join(lines[first - 1 : node.end_lineno])).rstrip()
                        break
        text = text or f"# Python does not have the text of {function.__qualname__}."
        self.texts[text] = text


class _With(tuple[Any, frozenset[str]]):
    """A value, and the names that the code which reached it uses."""

    def __new__(cls, value: Any, names: frozenset[str]) -> "_With":
        return super().__new__(cls, (value, names))


def _is_users(module: str | None) -> bool:
    if module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return file is not None and not sources.is_library(Path(file), module)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _contents(cells: Any) -> Iterator[Any]:
    for cell in cells:
        try:
            yield cell.cell_contents
        except ValueError:
            yield None


def _as_pickled(value: Any) -> Iterator[Any]:
    """What pickle would keep of it, which may hold more of the user's code."""
    try:
        reduced = value.__reduce_ex__(2)
    except Exception:  # such as a lock or an open file, which holds no number
        return
    for part in [reduced] if isinstance(reduced, str) else reduced:
        yield list(part) if isinstance(part, Iterator) else part
