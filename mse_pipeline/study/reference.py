"""Reference tables made from the declarations, for `mse list` and the docs."""

import inspect
import json
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from mse_pipeline.errors import InputError, unknown
from mse_pipeline.study.extensions import registry
from operating_models import Model, Parameter, Quantity

Rows = list[tuple[str, ...]]
"""The headings, then the rows."""

_KINDS = ("model", "rule", "statistic")
_SEEN = {"never": "", "mid_season": "mid-season", "year_end": "at year end"}


def overview() -> dict[str, Rows]:
    return {
        f"{kind.capitalize()}s": [
            ("Name", "What it is"),
            *((name, _summary(each)) for name, each in registry.everything(kind).items()),
        ]
        for kind in _KINDS
    }


def tables_of(name: str) -> dict[str, Rows]:
    known = {key: each for kind in _KINDS for key, each in registry.everything(kind).items()}
    if name not in known:
        raise InputError(unknown("model, rule or statistic", name, known))
    if not issubclass(known[name], Model):
        return {"Parameters": fields(known[name])}
    model = known[name]()
    declaration = model.declare()
    outputs = [
        (
            _named(each),
            each.unit,
            each.description + " (on request)" * each.on_request,
            _SEEN[each.seen],
        )
        for each in declaration.outputs
    ]
    tables: dict[str, Rows] = {
        "Options": fields(known[name]),
        "Parameters": [
            ("Name", "Unit", "Default", "Range", "Meaning"),
            *map(_parameter, model.every_parameter()),
        ],
        "Limits": _quantities(declaration.limits),
        "Flags": _quantities(declaration.flags),
        "Outputs": [("Name", "Unit", "Meaning", "Managers see it"), *outputs],
        "References": _quantities(declaration.references),
        "First year": _quantities(declaration.first_year),
    }
    return {title: rows for title, rows in tables.items() if len(rows) > 1}


def fields(schema: type[BaseModel], without: Iterable[str] = ()) -> Rows:
    rows: Rows = [("Name", "Default", "Meaning")]
    for name, field in schema.model_fields.items():
        if name in without:
            continue
        meaning = " ".join((field.description or "").split())
        if get_origin(field.annotation) is Literal:
            meaning += f" One of {', '.join(map(str, get_args(field.annotation)))}."
        default = "" if field.default is None else json.dumps(field.default, default=str)
        rows.append((name, "required" if field.is_required() else default, meaning))
    return rows


def _summary(described: Any) -> str:
    return " ".join((inspect.getdoc(described) or "").split("\n\n")[0].split())


def _named(quantity: Quantity) -> str:
    def labels(values: tuple[Any, ...]) -> str:
        if values and isinstance(values[0], int):
            return f"{values[0]}-{values[-1]}"
        return "/".join(values) or "1, 2, ..."

    spans = ",".join(labels(dim.labels) for dim in quantity.dims)
    return f"{quantity.name}[{spans}]" if spans else quantity.name


def _quantities(quantities: Iterable[Quantity]) -> Rows:
    return [("Name", "Unit", "Meaning"), *((_named(q), q.unit, q.description) for q in quantities)]


def _parameter(p: Parameter) -> tuple[str, ...]:
    if p.default is None:
        default = "optional" if p.optional else "required"
    else:
        default = ", ".join(
            f"{v:g}" for v in (p.default if isinstance(p.default, tuple) else [p.default])
        )
    return (
        _named(p),
        p.unit,
        default,
        str(p.valid),
        p.description + f" ({p.source})" * bool(p.source),
    )
