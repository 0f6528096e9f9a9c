"""What a store's numbers depend on. A run resumes only a store whose identity is its own."""

from __future__ import annotations

import functools
import hashlib
import importlib
import json
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mse_pipeline.errors import RunError
from mse_pipeline.extensions import Footprint, GivenRule, plug_ins, sources
from mse_pipeline.statistics import WORDING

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


def rule_hashes(plan: Plan) -> dict[str, str]:
    """The source and data of users' rules, and of models, rules and statistics of other packages.

    They are worked out once, and travel with the plan.
    """
    if "_rule_hashes" not in vars(plan):
        hashes: dict[str, str] = {}
        uses = _foreign(plan)
        for use in (each for each in uses if not each.footprint.sealed):
            for file in sources.named_files(use.settings, use.footprint.root):
                use.footprint.add_data(file)
        for footprint, _, folder, texts in uses:
            footprint.sealed = True
            files = {
                name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()
            }
            files |= footprint.data
            hashes |= {(folder / name).as_posix(): digest for name, digest in files.items()}
            hashes |= footprint.modules
        hashes |= {name: each.digest for name, each in _given(plan).items()}
        vars(plan)["_rule_hashes"] = dict(sorted(hashes.items()))
    return dict(vars(plan)["_rule_hashes"])


def given_sources(plan: Plan) -> dict[str, str]:
    """The text of each rule that was given as a class, since no file holds it."""
    return {name: each.source for name, each in _given(plan).items()}


def _given(plan: Plan) -> dict[str, GivenRule]:
    rules = (c for each in plan.procedures for c in (each.rule, *each.others.values()))
    return {rule.name: rule.given for rule in rules if rule.given}


class _Use(NamedTuple):
    """Code that is not ours."""

    footprint: Footprint
    settings: list[object]
    """Its options or parameters, which may name files."""
    folder: Path = Path()
    sources: Mapping[str, str] = {}


def _foreign(plan: Plan) -> list[_Use]:
    uses: dict[object, _Use] = {}
    for one in (*(s.model for s in plan.scenarios), *(s.statistic for s in plan.statistics)):
        if plug_in := plug_ins.origin(type(one)):
            use = uses.setdefault(plug_in, _Use(plug_in.footprint, []))
            use.settings.extend(map(str, vars(one).values()))
    for rule in (c for each in plan.procedures for c in (each.rule, *each.others.values())):
        if rule.code and rule.name not in uses:
            folder = Path(rule.name.rpartition(":")[0]).parent
            uses[rule.name] = _Use(rule.code.footprint, [], folder, rule.code.sources)
        elif rule.plug_in:
            uses.setdefault(rule.name, _Use(rule.plug_in.footprint, []))
        if rule.name in uses:
            uses[rule.name].settings.extend(rule.parameters.values())
    return list(uses.values())


def identity(plan: Plan) -> dict[str, Any]:
    """Comments, layout, the study's name, its tuning and its cluster are no part of it."""
    for use in _foreign(plan):
        use.footprint.check()
    for rule in _given(plan).values():
        rule.check()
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
