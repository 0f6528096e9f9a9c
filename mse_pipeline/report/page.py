"""Put the contents and the charts together."""

import base64
import gzip
import json
import logging
import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse_pipeline.analysis import (
    NO_PARAMETERS,
    cautions,
    headline,
    of_information,
    values_of_information,
)
from mse_pipeline.inputs import patiently, replacing
from mse_pipeline.report import choices, summary
from mse_pipeline.report.charts import CHARTS
from mse_pipeline.report.contents import Contents, Request
from mse_pipeline.report.descriptions import cautioned, describe
from mse_pipeline.report.frame import render
from mse_pipeline.report.style import CONFIG
from mse_pipeline.statistics import ANNUAL_DRAWS
from mse_pipeline.store import Location, Store, schema

_DIGITS = {"limits": 12, "thresholds": 12, "statistics": 6, "convergence": 5}
"""Of each table's numbers. Those of the others have four."""

logger = logging.getLogger(__name__)


def write_report(
    store: Store,
    out: str | Path,
    *,
    study: str | Path | None = None,
    procedures: Sequence[str] = (),
    incomplete: bool = False,
) -> Path:
    """Write a store's report to an HTML file.

    `study` gives other limits and objectives than the stored study's. `procedures` are sure to have
    detailed charts. An unfinished store is refused unless `incomplete`.
    """
    contents = Contents(Request(store, study, procedures, incomplete))
    with replacing(out, (".html", ".htm")) as draft:
        patiently(partial(draft.write_text, _render(contents), "utf-8"))
    return Path(out)


def write_beside(store: str | Path, study_text: str | None = None) -> None:
    """A run's own report: `results.html` for `results.zarr`. It replaces only an earlier report.

    `study_text` is not needed, since the store has its study's latest wording.
    """
    location = Location.of(store)
    file = location.report
    if not json.loads(location.attributes()["statistics"]):
        return
    if location.parent.holds(Path(file).name) and not location.has_report():
        logger.warning("%s is not this store's report, so it is left alone. Use `mse report`", file)
        return
    if twin := location.twin():
        logger.warning("%s is the report of %s, not of %s", file, location.name, twin.name)
    page = _render(Contents(Request(store)))
    location.parent.write({Path(file).name: page.encode()})


def _compact(frame: pd.DataFrame, digits: int) -> dict[str, Any]:
    """Column by column, with each text written once. A number is a whole one and a power of ten."""
    columns: dict[str, Any] = {}
    for name, column in frame.items():
        if pd.api.types.is_float_dtype(column):
            values = column.to_numpy()
            known = np.isfinite(values)
            sizes = np.log10(np.where(known & (abs(values) > 1e-30), abs(values), 1))
            powers = np.floor(sizes).astype(int) + 1 - digits
            whole = np.where(known, values / 10.0**powers, 0).round().astype(int)
            columns[str(name)] = {
                "values": whole.tolist(),
                "powers": np.where(known, powers, 99).tolist(),
            }
        elif pd.api.types.is_numeric_dtype(column):
            columns[str(name)] = {"values": column.tolist()}
        else:
            codes, texts = pd.factorize(column)
            columns[str(name)] = {"values": codes.tolist(), "texts": list(texts)}
    return columns


def _packed(contents: Contents) -> str:
    """All that the page's script needs."""
    data = {
        "tables": {
            name: _compact(each, _DIGITS.get(name, 4)) for name, each in contents.frames.items()
        },
        "choices": choices.first_choices(contents),
        "options": choices.options(contents),
        "about": choices.about(contents),
        "kinds": choices.KINDS,
        "ranked": [contents.evidence.procedures[p] for p in contents.listed],
        "charts": {name: CHARTS[name]._asdict() for name in choices.available(contents)},
        "config": CONFIG,
    }
    text = json.dumps(data, separators=(",", ":"))
    return base64.b64encode(gzip.compress(text.encode(), 2, mtime=0)).decode()


def _render(contents: Contents) -> str:
    evidence, wording, judgement = contents.evidence, contents.wording, contents.judgement
    attrs, store, judged = evidence.attrs, evidence.store, {}
    if judgement:
        information = values_of_information(judgement)
        judged = {
            "said": headline(judgement, wording),
            "grid": summary.grid(contents, judgement),
            "close_calls": summary.close_calls(contents, judgement),
            "information": evidence.scenarios[1:]
            and of_information(information, judgement, wording),
        }
    repeat = ["mse", "run", attrs["study_file"], "--out", "results.zarr"]
    repeat += [
        f"--draws={evidence.draws}",
        f"--years={len(evidence.years)}",
        f"--seed={attrs['seed']}",
    ]
    return render(
        Path(__file__).with_name("page.html"),
        title=attrs["name"],
        contents=contents,
        evidence=evidence,
        wording=wording,
        attrs=attrs,
        **judged,
        cautions=[*cautions(evidence), *cautioned(contents)],
        charts=choices.available(contents),
        described={p: describe(contents, p) for p in contents.in_detail},
        annual_draws=min(evidence.draws, ANNUAL_DRAWS),
        overview=store.attrs(schema.OVERVIEW) if schema.OVERVIEW in store.paths else None,
        no_parameters=NO_PARAMETERS,
        repeat=shlex.join(repeat),
        hashes=json.loads(attrs["input_hashes"]) | json.loads(attrs["rule_hashes"]),
        sources=json.loads(attrs.get("rule_sources", "{}")),
        versions=json.loads(attrs["package_versions"]),
        data=_packed(contents),
        vega=Path(__file__).with_name("vega.min.js").read_text("utf-8"),
    )
