"""What a store's numbers depend on. A run resumes only a store whose identity is its own."""

from __future__ import annotations

import functools
import hashlib
import importlib
import json
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import TYPE_CHECKING, Any

from mse_pipeline.errors import RunError
from mse_pipeline.statistics import WORDING
from mse_pipeline.study import (
    require_unchanged_code,
    rule_hashes,
    sources,
)

if TYPE_CHECKING:
    from mse_pipeline.study import Plan

# NumPy's random streams and the last bits of compiled arithmetic may change between releases.
CODE = "mse-pipeline code"
_NUMERICAL = ("numpy", "numba", "scipy")
_RECORDED = ("mse-pipeline", *_NUMERICAL, "dask", "distributed", "xarray", "zarr")


@functools.cache
def package_versions() -> dict[str, str]:
    # What is imported may be older than what is installed.
    running = {name: importlib.import_module(name).__version__ for name in _NUMERICAL}
    return {name: metadata.version(name) for name in _RECORDED} | running


@functools.cache
def code_hash() -> str:
    if sources.code_digest() != sources.CODE_AT_IMPORT:
        raise RunError(
            "mse-pipeline has changed on disk since it was imported. "
            "Restart Python, and any lasting workers"
        )
    return sources.CODE_AT_IMPORT


@functools.cache
def software() -> dict[str, str]:
    """What a worker must share with the driver."""
    versions = {name: package_versions()[name] for name in ("mse-pipeline", "zarr", *_NUMERICAL)}
    return versions | {"mse-pipeline's code": code_hash()[:12]}


def identity(plan: Plan) -> dict[str, Any]:
    """Comments, layout, the study's name, its tuning and its cluster are no part of it."""
    require_unchanged_code(plan)
    free_text = {"__all__": {"description", "label"}}
    study = plan.study.model_dump(
        mode="json",
        exclude=dict.fromkeys(("name", "tuning", "scenario_sets", "cluster"), True)
        | {"scenarios": free_text, "procedures": free_text},
    )
    versions = package_versions()
    return {
        **study,
        "order of scenarios": [each.name for each in plan.scenarios],
        "order of procedures": _short([each.name for each in plan.procedures]),
        "input file": dict(plan.input_hashes),
        "rule code": rule_hashes(plan),
        CODE: code_hash(),
        "version": {name: versions[name] for name in _NUMERICAL},
    }


def as_simulated(found: Mapping[str, Any]) -> dict[str, Any]:
    """An identity, without the weights and the wording of statistics, which no block depends on."""

    def without(table: str, *keys: str) -> dict[str, Any]:
        entries = found[table].items()
        return {name: {k: v for k, v in each.items() if k not in keys} for name, each in entries}

    weightless, bare = without("scenarios", "weight", "axes"), without("statistics", *WORDING)
    return {**found, "scenarios": weightless, "statistics": bare}


def _short(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def changes(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Between two identities. Another version's may lack keys that the study leaves empty."""
    return list(differences(then, now if then[CODE] == now[CODE] else _as_known_to(then, now)))


def _as_known_to(then: Any, now: Any) -> Any:
    if not (isinstance(then, dict) and isinstance(now, dict)):
        return now
    kept = {key: value for key, value in now.items() if key in then or value not in ({}, [], "")}
    return {key: _as_known_to(then.get(key), value) for key, value in kept.items()}


def differences(stored: Any, now: Any, path: str = "") -> Iterator[str]:
    """
    >>> list(differences({"seed": 1, "model": {"a": 1}}, {"seed": 2, "model": {"b": 1}}))
    ['seed was 1, is 2', 'model.a is gone', 'model.b is new']
    """
    if isinstance(stored, dict) and isinstance(now, dict):
        for key in stored | now:
            inner = f"{path} {key}" if " " in path else f"{path}.{key}".lstrip(".")
            yield from differences(stored.get(key), now.get(key), inner)
    elif stored != now:
        before, after = json.dumps(stored), json.dumps(now)
        if stored is None or now is None:
            yield f"{path} is {'new' if stored is None else 'gone'}"
        elif max(len(before), len(after)) > 60:
            yield f"{path} has changed"
        else:
            yield f"{path} was {before}, is {after}"
