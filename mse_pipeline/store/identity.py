"""What a store's numbers depend on. A run resumes only a store whose identity is its own."""

import functools
import hashlib
import importlib
import inspect
import json
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from mse_pipeline import registry
from mse_pipeline.plan import Plan

_OWN_PACKAGES = ("mse_pipeline", "operating_models", "management_procedures")
# NumPy's random streams and the last bits of compiled arithmetic may change between releases.
_NUMERICAL = ("numpy", "numba", "scipy")
_RECORDED = ("mse-pipeline", *_NUMERICAL, "dask", "distributed", "xarray", "zarr")


@functools.cache
def package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _RECORDED}


def _digest(files: list[Path]) -> str:
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


@functools.cache
def code_hash() -> str:
    folders = [
        Path(inspect.getfile(importlib.import_module(name))).parent for name in _OWN_PACKAGES
    ]
    return _digest(
        [f for folder in folders for f in sorted(folder.rglob("*.py"), key=Path.as_posix)]
    )


@functools.cache
def software() -> dict[str, str]:
    """What a worker must share with the driver."""
    versions = {name: package_versions()[name] for name in ("mse-pipeline", "zarr", *_NUMERICAL)}
    return versions | {"mse-pipeline's code": code_hash()[:12]}


def rule_hashes(plan: Plan) -> dict[str, str]:
    """Users' files, and the modules of models, rules and statistics from other packages."""
    hashes = {}
    classes = {type(plan.scenarios[0].model), *(type(each.statistic) for each in plan.statistics)}
    for choice in (c for each in plan.candidates for c in (each.rule, *each.others.values())):
        if choice.code is None:
            classes.add(registry.find("rule", choice.name, choice.place))
            continue
        folder = Path(choice.name.rpartition(":")[0]).parent
        for file, source in choice.code.sources.items():
            hashes[(folder / file).as_posix()] = hashlib.sha256(source.encode()).hexdigest()
    for each in classes:
        if each.__module__.partition(".")[0] not in _OWN_PACKAGES:
            hashes[each.__module__] = _digest([Path(inspect.getfile(each))])
    return dict(sorted(hashes.items()))


def identity(plan: Plan) -> dict[str, Any]:
    """Comments, layout, the study's name, its tuning and its cluster are no part of it."""
    free_text = {"__all__": {"description"}}
    study = plan.study.model_dump(
        mode="json",
        exclude=dict.fromkeys(("name", "tuning", "cluster"), True)
        | {"scenarios": free_text, "procedures": free_text},
    )
    versions = package_versions()
    return {
        **study,
        "order of scenarios": [each.name for each in plan.scenarios],
        "order of procedures": _short([each.name for each in plan.candidates]),
        "input file": dict(plan.input_hashes),
        "rule code": rule_hashes(plan),
        "mse-pipeline code": code_hash(),
        "version": {name: versions[name] for name in _NUMERICAL},
    }


def _short(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def differences(stored: Any, now: Any, path: str = "") -> Iterator[str]:
    """
    >>> list(differences({"seed": 1, "model": {"a": 1}}, {"seed": 2, "model": {"b": 1}}))
    ['seed was 1, is 2', 'model.a is gone', 'model.b is new']
    """
    if isinstance(stored, dict) and isinstance(now, dict):
        for key in stored | now:
            yield from differences(stored.get(key), now.get(key), f"{path}.{key}".lstrip("."))
    elif stored != now:
        before, after = json.dumps(stored), json.dumps(now)
        if stored is None or now is None:
            yield f"{path} is {'new' if stored is None else 'gone'}"
        elif max(len(before), len(after)) > 60:
            yield f"{path} has changed"
        else:
            yield f"{path} was {before}, is {after}"
