"""A store's skeleton: its groups, labels and array metadata, which no block writes."""

from __future__ import annotations

import dataclasses
import json
import re
import uuid
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from mse_pipeline.statistics import QUADRANTS, RESPONSE, SCARCITY, SUMMARIES, kobe_series
from mse_pipeline.store import identity, schema
from mse_pipeline.store.blocks import Layout
from mse_pipeline.store.location import CREATOR, FORMAT_VERSION
from mse_pipeline.store.nodes import Coordinates, Nodes
from mse_pipeline.study import given_sources, rule_hashes

if TYPE_CHECKING:
    from mse_pipeline.study import History, Plan

_GROUPS = ("annual", "blocks", "parameters", "replicates", "statistics", "weighted_statistics")


def skeleton(plan: Plan, layout: Layout) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The root, and each other file's content by its name."""
    store = Nodes()
    arrays, labels = schema.block_arrays(plan), _labels(plan)
    trajectory_axes: Coordinates = {
        "draw": ("draw", np.arange(layout.draws)),
        "year": ("year", np.array(plan.years)),
        **{d.name: (d.name, np.array(d.labels)) for each in plan.kept for d in each.dims},
    }
    members = [*_groups(plan), *labels, *trajectory_axes, *(each.name for each in plan.kept)]
    attrs = _attributes(plan, layout) | {"members": members}
    store.group("", labels | trajectory_axes, attrs)
    by_procedure = {name: each for name, each in labels.items() if each[0] == "procedure"}
    axes = {name: (labels | trajectory_axes)[name] for name in ("scenario", "procedure", "draw")}
    names: Coordinates = {"parameter": ("parameter", np.array(plan.parameter_names))}
    store.group("blocks", {})
    store.group("replicates", axes)
    if plan.watched:
        annual: Coordinates = {
            "series": ("series", [each.label for each in plan.watched]),
            "series_units": ("series", [each.unit for each in plan.watched]),
            "summary": ("summary", SUMMARIES),
            "year": trajectory_axes["year"],
        }
        kobe = {
            "kobe": json.dumps([each.label for each in kobe_series(plan.scenarios[0].declaration)])
        }
        store.group("annual", {n: axes[n] for n in ("scenario", "procedure")} | annual, kobe)
    if plan.overview.series:
        _overview(plan, store, {name: axes[name] for name in ("scenario", "procedure")})
    if plan.kept:
        store.group("parameters", {n: axes[n] for n in ("scenario", "draw")} | names)
    if plan.history.variables:
        _history(plan.history, store)
    for each in arrays:
        shape = each.shape(layout.scenarios, layout.procedures, layout.draws)
        sizes = dict(zip(each.dims, shape, strict=True))
        store.array(each.path, sizes, each.dtype, each.attrs, each.chunks(layout))
    across = {"procedure": layout.procedures}
    for group, coordinates, sizes in (
        ("statistics", labels, {"scenario": layout.scenarios, **across}),
        ("weighted_statistics", by_procedure, across),
    ):
        store.group(group, coordinates, {"posterior_origin": plan.posterior_origin})
        for one in plan.statistics:
            store.array(f"{group}/{one.name}", sizes, np.dtype(float), one.attrs)
            store.array(f"{group}/{one.name}_se", sizes, np.dtype(float), one.error_attrs)
    return store.files()


def _groups(plan: Plan) -> tuple[str, ...]:
    optional = {schema.HISTORY: plan.history.variables, schema.OVERVIEW: plan.overview.series}
    return (*_GROUPS, *(name for name, content in optional.items() if content))


def _overview(plan: Plan, store: Nodes, axes: Coordinates) -> None:
    quotas, charted = plan.overview.quotas, plan.overview.charted
    labels: Coordinates = {
        "year": ("year", np.array(plan.years)),
        "series": ("series", [each.label for each in charted]),
        "series_units": ("series", [each.unit for each in charted]),
        "summary": ("summary", SUMMARIES),
        "limit": ("limit", [each.limit.label for each in quotas]),
        "catch": ("limit", [each.catch.label for each in quotas]),
        "survey": ("limit", [each.survey.label if each.survey else "" for each in quotas]),
        "survey_units": ("limit", [each.survey.unit if each.survey else "" for each in quotas]),
        "percentile": ("percentile", np.arange(101)),
        "measure": ("measure", RESPONSE),
        "quadrant": ("quadrant", QUADRANTS),
        "spawners": ("spawners", [each.label for each in plan.overview.unchecked]),
        "finding": ("finding", SCARCITY),
    }
    used = {dim for sizes in plan.overview.shapes(1).values() for dim in sizes}
    own = {name: each for name, each in labels.items() if each[0] in used}
    first = plan.years[min(plan.overview.first, len(plan.years) - 1)]
    store.group(schema.OVERVIEW, axes | own, {"catches_from": first})


def _history(history: History, store: Nodes) -> None:
    axes: Coordinates = {
        "year": ("year", np.array(history.years)),
        **{d.name: (d.name, np.array(d.labels)) for each in history.variables for d in each.dims},
    }
    store.group(schema.HISTORY, axes)
    for each in history.variables:
        path, dims = f"{schema.HISTORY}/{each.name}", ["year", *(dim.name for dim in each.dims)]
        store.filled(path, dims, history.array(each), schema.attributes_of(each))


def _labels(plan: Plan) -> Coordinates:
    """Scenarios and procedures, with their weights, rules and grid parameters."""
    labels: Coordinates = {
        "scenario": ("scenario", [each.name for each in plan.scenarios]),
        "weight": ("scenario", [float(each.weight) for each in plan.scenarios]),
        "procedure": ("procedure", [each.name for each in plan.procedures]),
        "rule": ("procedure", [each.rule.name for each in plan.procedures]),
    }
    variables = plan.scenarios[0].declaration.variables
    taken = {*labels, *_groups(plan), "draw", "year", "parameter", "failure", *variables}
    taken |= {dim.name for each in variables.values() for dim in each.dims}
    taken |= {each.name + end for each in plan.statistics for end in ("", "_se")}
    rules = [vars(each.timing) | each.grid | vars(each.rule.build()) for each in plan.procedures]
    for key in dict.fromkeys(key for each in plan.procedures for key in each.grid):
        values = [rule.get(key) for rule in rules]
        numeric = all(value is None or isinstance(value, int | float) for value in values)
        texts = ["" if value is None else str(value) for value in values]
        name = f"rule_{key}" if key in taken else re.sub(r"[\[,]", "_", key.rstrip("]"))
        labels[name] = ("procedure", np.array(values, float) if numeric else texts)
    tables = [plan.study.scenarios[each.name] for each in plan.scenarios]
    for axis in dict.fromkeys(axis for each in tables for axis in each.axes):
        name = f"scenario_{axis}" if axis in taken | labels.keys() else axis
        labels[name] = ("scenario", [each.axes.get(axis, "") for each in tables])
    return labels


def _attributes(plan: Plan, layout: Layout) -> dict[str, Any]:
    """Nested values are JSON text, which NetCDF and R can carry too."""
    tables = {each.table: each for each in plan.procedures}
    nested = {
        "input_hashes": dict(plan.input_hashes),
        "rule_hashes": rule_hashes(plan),
        "rule_sources": given_sources(plan),
        "rule_summaries": {each.rule.name: each.rule.summary for each in tables.values()},
        "procedure_cautions": {name: each.caution for name, each in tables.items() if each.caution},
        "variable_units": {k: v.unit for k, v in plan.scenarios[0].declaration.variables.items()},
        "package_versions": identity.package_versions(),
        "identity": identity.identity(plan),
        "layout": dataclasses.asdict(layout),
        "statistics": [each.name for each in plan.statistics],
    }
    return {
        "creator": CREATOR,
        "format_version": FORMAT_VERSION,
        "store_id": uuid.uuid4().hex,
        "name": plan.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "model": plan.study.model.kind,
        "study": plan.text,
        "study_file": plan.path.name,
        "seed": plan.study.seed,
        "posterior_origin": plan.posterior_origin,
        "code_hash": identity.code_hash(),
        **{name: json.dumps(value) for name, value in nested.items()},
    }
