"""Each procedure in words, from the stored study. No user's code is run to describe it."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from management_procedures.words import capitalised, percent, spoken
from mse_pipeline.analysis import listed, quoted
from mse_pipeline.errors import InputError, Place
from mse_pipeline.inputs import validated
from mse_pipeline.report.contents import Contents
from mse_pipeline.study import registry, with_values

_PLACE = Place("the store's study")


class Description(NamedTuple):
    sentences: list[str]
    parameters: list[tuple[str, str, str]]
    """Those that the study gives: each name, value and meaning."""
    defaults: list[tuple[str, str, str]]


def describe(contents: Contents, procedure: int) -> Description:
    name, point = contents.wording.points[procedure]
    table = contents.evidence.study["procedures"][name]
    kind = registry.built_in("rule").get(table["rule"])
    fields = kind.model_fields if kind else table.get("parameters", {})
    timing = {k: v for k, v in point.items() if k in ("interval", "lag") and k not in fields}
    own = {key: value for key, value in point.items() if key not in timing}
    given = with_values(table.get("parameters", {}), own, _PLACE)
    sentences = [
        table.get("description", "").rstrip(".") + "." * bool(table.get("description")),
        _in_words(contents, table["rule"], given),
        *_other_limits(contents, table.get("other_limits", {})),
        *(_bounds(limit, each) for limit, each in table.get("max_change", {}).items()),
        *_timing(**{key: (table | timing).get(key) for key in ("interval", "lag")}),
    ]

    def row(key: str, value: object) -> tuple[str, str, str]:
        meaning = fields[key].description if kind and key in fields else ""
        return (
            key,
            value if isinstance(value, str) else json.dumps(value, default=str),
            meaning or "",
        )

    defaults = [k for k in fields if kind and k not in given and fields[k].default is not None]
    return Description(
        list(filter(None, sentences)),
        [row(*each) for each in given.items()],
        [row(key, fields[key].default) for key in defaults],
    )


def cautioned(contents: Contents) -> list[str]:
    """Of the procedures that may look safer than they are, each cause once."""
    by_table = json.loads(contents.evidence.attrs.get("procedure_cautions", "{}"))
    found = defaultdict(list)
    for p in contents.ranked:
        if caution := by_table.get(contents.wording.points[p][0]):
            found[caution].append(quoted(contents.wording.procedures[p]))
    return [
        f"{'Each of ' * bool(names[1:])}{listed(names)} {caution}."
        for caution, names in found.items()
    ]


def _in_words(contents: Contents, rule: str, parameters: Mapping[str, Any]) -> str:
    if kind := registry.built_in("rule").get(rule):
        if "limit" in kind.model_fields and len(quotas := contents.by_year.quotas) == 1:
            parameters = {"limit": quotas[0].limit, **parameters}
        unit = "a year" if str(parameters.get("limit")).startswith("target_f") else "kt"
        with contextlib.suppress(InputError):  # another version may have taken other parameters
            built = validated(kind, parameters, _PLACE)
            survey = getattr(built, "survey", "")
            in_first_release = "billion" if "recruit" in survey else "kt"
            if words := built.in_words(unit, contents.wording.unit_of(survey) or in_first_release):
                return str(words)
    summaries = json.loads(contents.evidence.attrs.get("rule_summaries", "{}"))
    name = rule.removeprefix("<class ").removesuffix(">")  # one that was given from Python
    return str(summaries.get(rule) or f"It follows the rule {name}.")


def _other_limits(contents: Contents, limits: Mapping[str, Any]) -> list[str]:
    ruled = {name: each for name, each in limits.items() if isinstance(each, dict)}
    fixed = [
        f"{'every other limit' if name == 'rest' else f'the {spoken(name)}'} is {value:g}"
        + " kt" * bool(value)
        for name, value in limits.items()
        if name not in ruled
    ]
    return [
        _in_words(
            contents, each["rule"], {k: v for k, v in each.items() if k != "rule"} | {"limit": name}
        )
        for name, each in ruled.items()
    ] + [f"{capitalised(listed(fixed, 99))}."] * bool(fixed)


def _bounds(limit: str, bounds: Any) -> str:
    keys = bounds if isinstance(bounds, dict) else {"down": bounds, "up": bounds}
    ways = [
        f"{verb} by at most {percent(keys[k])}"
        for k, verb in (("down", "falls"), ("up", "rises"))
        if k in keys
    ]
    flag = keys.get("except_when")
    when = f"Unless the rule reports {spoken(flag)}" if flag else "Whatever the rule says"
    reopening = " After a year at 0 it may rise by any amount." * ("up" in keys)
    return f"{when}, the {spoken(limit)} {listed(ways)} a year.{reopening}" * bool(ways)


def _timing(interval: int | None, lag: int | None) -> list[str]:
    often = [f"The limits are set every {interval} years, and hold in between."] * (
        (interval or 1) > 1
    )
    return often + [f"It uses data that are {lag} year{'s' * (lag != 1)} older."] * bool(lag)
