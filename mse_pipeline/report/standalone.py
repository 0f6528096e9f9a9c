"""One of the report's charts by itself, with its choices fixed."""

import json
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mse_pipeline.errors import InputError, unknown
from mse_pipeline.inputs import patiently, replacing
from mse_pipeline.report import placing
from mse_pipeline.report.charts import CHARTS, Spec
from mse_pipeline.report.choices import KINDS, about, available, first_choices, options
from mse_pipeline.report.contents import Contents, Request
from mse_pipeline.report.style import CONFIG, as_picture
from mse_pipeline.statistics import WEIGHTED
from mse_pipeline.store import Store

_WIDTH = 760


def chart(store: Store, name: str, *, incomplete: bool = False, **choices: str) -> Any:
    """One of the report's charts, as an Altair chart. Its `.save("x.png")` also writes SVG.

    The names are catches, trade_off, response, fan, annual_risk, scenarios, kobe, effects and
    convergence. `choices` are any of scenario, procedure, statistic, x, y, series, risk, limit and
    catch. With no `procedure`, a fan has the best few side by side.
    """
    import altair as alt

    procedures = [choices["procedure"]] if "procedure" in choices else []
    contents = Contents(Request(store, None, procedures, incomplete, choices.get("scenario")))
    datasets = (spec := specification(contents, name, choices)).pop("datasets")
    params = [alt.param(**each).param for each in spec.pop("params")]
    kind = alt.FacetChart if "facet" in spec else alt.LayerChart
    with alt.utils.schemapi.debug_mode(False):
        return kind.from_dict(spec, validate=False).properties(datasets=datasets, params=params)


def picture(contents: Contents, name: str, suffix: str, choices: Mapping[str, str]) -> bytes:
    return as_picture(specification(contents, name, choices), suffix, scale=1.5)


def save_charts(request: Request, folder: Path, suffix: str, choices: dict[str, str]) -> list[Path]:
    contents, files = Contents(request), []
    for name in available(contents):
        with replacing(file := folder / f"{name}.{suffix}", (".png", ".svg")) as draft:
            patiently(partial(draft.write_bytes, picture(contents, name, suffix, choices)))
        files.append(file)
    return files


def specification(contents: Contents, name: str, given: Mapping[str, str]) -> Spec:
    if name not in (names := available(contents)):
        raise InputError(unknown("chart for this store", name, names))
    choices, looks, own = _chosen(contents, given), about(contents), CHARTS[name]
    tables = {}
    for table, matches in own.reads.items():
        frame = contents.frame(table)
        for column, choice in matches.items():
            wanted = choices[choice]
            frame = frame[frame[column].isin(wanted if isinstance(wanted, list) else [wanted])]
        tables[table] = json.loads(frame.to_json(orient="records", double_precision=15))
    layout = placing.layout(_WIDTH, len(choices["shown"]) if name == "fan" else 1)
    layout["order"] = [looks["procedure"][each]["label"] for each in choices["shown"]]
    layout["limit_domain"] = [
        0,
        max((r["p95"] for r in tables.get("responses", ())), default=0) or 1,
    ]
    if name == "trade_off":
        points, more = placing.trade_off(
            tables, choices["x"], choices["y"], looks["statistic"], _WIDTH
        )
        tables, layout = {"points": points, "limits": tables["limits"]}, layout | more

    def looked_up(blank: str) -> Any:
        choice, _, field = blank.partition(".")
        return layout[field] if choice == "layout" else looks[KINDS[choice]][choices[choice]][field]

    def filled(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: filled(each) for key, each in part.items()}
        if isinstance(part, list):
            return list(map(filled, part))
        return looked_up(part[1:]) if isinstance(part, str) and part.startswith("@") else part

    title, note = (re.sub(r"{(.*?)}", lambda m: looked_up(m[1]), text) for text in own[:2])
    numbers = ["Numbers are places in the report's ranking."] * layout.get("numbered", False)
    return Spec(filled(own.spec)) | {
        "title": {"text": title, "subtitle": [*re.split(r"(?<=\.) (?=The black)", note), *numbers]},
        "params": [{"name": key, "value": value} for key, value in choices.items()],
        "datasets": tables,
        "config": CONFIG,
    }


def _chosen(contents: Contents, given: Mapping[str, str]) -> dict[str, Any]:
    among, choices = options(contents), first_choices(contents)
    for key, value in given.items():
        if key not in among:
            raise InputError(unknown("choice", key, among))
        if value not in among[key]:
            raise InputError(unknown(key, value, among[key]))
    if given.get("scenario", WEIGHTED) != WEIGHTED:
        choices["one_scenario"] = given["scenario"]
    if "procedure" in given:
        choices["shown"] = [given["procedure"]]
    return choices | dict(given)
