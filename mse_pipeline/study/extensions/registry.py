"""Models, rules and statistics by name: our own, and those of other packages' entry points."""

import functools
import importlib
import inspect
import pkgutil
from importlib.metadata import entry_points
from typing import Any

from mse_pipeline.errors import Place, unknown
from mse_pipeline.study.extensions.footprint import OtherCodeError
from mse_pipeline.study.extensions.plug_ins import PlugIn
from mse_pipeline.study.extensions.sources import OWN_PACKAGES

_KINDS = {
    "model": ("operating_models", "Model"),
    "rule": ("management_procedures", "Rule"),
    "statistic": ("mse_pipeline.statistics", "Statistic"),
}
_found: dict[tuple[str, str], Any] = {}


@functools.cache
def built_in(kind: str) -> dict[str, Any]:
    """Every class of this kind that has a `name` of its own, in any module of its package."""
    home, base_name = _KINDS[kind]
    package = importlib.import_module(home)
    base, found = getattr(package, base_name), {}
    for module in pkgutil.walk_packages(package.__path__, f"{home}."):
        for _, member in inspect.getmembers(importlib.import_module(module.name), inspect.isclass):
            if issubclass(member, base) and "name" in vars(member):
                found[vars(member)["name"]] = member
    return dict(sorted(found.items()))


def is_built_in(kind: type) -> bool:
    """Whether the class of a model, a rule or a statistic is part of this package."""
    return kind.__module__.partition(".")[0] in OWN_PACKAGES


def _in_folder(name: str) -> Any:
    """A model of ours has a folder of its name, so the others need not be imported to find it."""
    for home in ("operating_models", "operating_models.south_africa"):
        modules = pkgutil.iter_modules(importlib.import_module(home).__path__)
        if name in (module.name for module in modules if module.ispkg):
            members = vars(importlib.import_module(f"{home}.{name}")).values()
            classes = filter(inspect.isclass, members)
            return next((model for model in classes if vars(model).get("name") == name), None)
    return None


def find(kind: str, name: str, place: Place) -> Any:
    if kind == "model" and (found := _in_folder(name)):
        return found
    if name in built_in(kind):
        return built_in(kind)[name]
    plugins = entry_points(group=f"mse_pipeline.{kind}s")
    if name not in plugins.names:
        raise place.error(unknown(kind, name, [*built_in(kind), *plugins.names]))
    try:
        found = _found[kind, name] = PlugIn.of(plugins[name], place.file).load()
        return found
    except OtherCodeError:
        raise
    except Exception as error:
        raise place.error(f"cannot load {plugins[name].value}: {error!r}") from error


def everything(kind: str) -> dict[str, Any]:
    """A plug-in is the class that was last found: finding it again would import it again."""
    names = [*built_in(kind), *entry_points(group=f"mse_pipeline.{kind}s").names]
    place = Place("entry points")
    return {name: _found.get((kind, name)) or find(kind, name, place) for name in names}
