"""Pickling a user's code by value, with cloudpickle, so that a worker needs none of its files."""

import contextlib
import functools
import io
import sys
import threading
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from mse_pipeline.study.extensions.own_modules import OwnModules
from mse_pipeline.study.extensions.sources import is_users

_REGISTERING = threading.RLock()  # cloudpickle has one register for the whole process


def dumps(value: object, modules: OwnModules) -> bytes:
    """Pickle a value with all the user's code that it reaches, whose imports `modules` serves."""

    def can_be_sent(member: object) -> bool:
        try:
            _Pickler(modules, lambda _: False).dumps(member)
        except Exception:
            return False
        return True

    try:
        return _Pickler(modules, lambda _: True).dumps(value)
    except Exception:  # a module may hold something that it is done with, such as a closed file
        return _Pickler(modules, can_be_sent).dumps(value)


class _Namespace:
    """Arrives as an empty module, which a module's members and its functions' globals share."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return ModuleType, (self.name,)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, modules: OwnModules, sends_member: Callable[[object], bool]) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer)
        self._modules = modules
        self._sends_member = sends_member
        self._namespaces: dict[int, _Namespace] = {}
        self._is_users = functools.cache(is_users)
        self._registered = contextlib.ExitStack()

    def dumps(self, value: object) -> bytes:
        with _REGISTERING, self._registered:
            self.dump(value)
        return self._buffer.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and self._is_users_module(value):
            members = {
                name: member
                for name, member in vars(value).items()
                if name != "__builtins__" and self._sends_member(member)
            }
            return _itself, (self._namespace(vars(value)),), members
        if isinstance(value, functools.cached_property):  # it holds a lock
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CACHED) and self._is_users(value.__module__):  # pickled by its name
            return _cached, (value.__wrapped__, value.cache_parameters())
        if not (isinstance(value, type | FunctionType) and self._is_users(value.__module__)):
            return super().reducer_override(value)
        self._register(value.__module__)
        reduced = super().reducer_override(value)
        if isinstance(value, type) or reduced is NotImplemented:
            return reduced
        make, arguments, state, _, _, set_state = reduced
        home = self._namespace(value.__globals__), self._modules
        return _function, (make, arguments, *home), (set_state, state), None, None, _set_state

    def _is_users_module(self, module: ModuleType) -> bool:
        is_folder = module in self._modules.loaded.values()
        return is_folder or self._is_users(module.__name__)

    def _namespace(self, names: dict[str, Any]) -> _Namespace:
        return self._namespaces.setdefault(id(names), _Namespace(names.get("__name__", "")))

    def _register(self, name: str) -> None:
        if name in sys.modules and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self._registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])


_CACHED: Any = type(functools.cache(int))


def _itself(module: ModuleType) -> ModuleType:
    return module


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _function(
    make: Callable[..., FunctionType], arguments: Any, module: ModuleType, modules: OwnModules
) -> FunctionType:
    """The function that cloudpickle makes, but in its module and with the user's own imports."""
    plain = make(*arguments)
    vars(module).update(plain.__globals__, __builtins__=modules.builtins())
    return FunctionType(plain.__code__, vars(module), closure=plain.__closure__)


def _set_state(function: FunctionType, setting: tuple[Callable[..., None], object]) -> None:
    set_state, state = setting
    own_builtins = function.__globals__["__builtins__"]
    set_state(function, state)
    function.__globals__["__builtins__"] = own_builtins
    function.__module__ = "__main__"  # numba imports a function's module, and a worker has none
