"""A tuning's chart of candidates, and the calls that save a tuning with that chart."""

import json
import logging
from functools import partial
from pathlib import Path
from typing import Any

from mse_pipeline.analysis import Tuned, Tuning, VerdictError
from mse_pipeline.execution import is_watched, one_scheduler
from mse_pipeline.report.style import BLUE, CONFIG, GREY, ORANGE, as_picture
from mse_pipeline.study import AnyStudy, as_plan

logger = logging.getLogger(__name__)


def tune(
    study: AnyStudy,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
) -> Tuned:
    """Find the parameters that a study's `[tuning]` asks for. Look at the result's `outcome`."""
    tuning = Tuning(as_plan(study), out)
    tuned = tuning.solve(workers, one_scheduler(scheduler, client), is_watched())
    try:
        tuning.save(tuned, partial(_draw, tuning, tuned))
    except VerdictError as error:
        logger.warning("%s", error)
    return tuned


def conclude(tuning: Tuning, tuned: Tuned) -> str:
    """Save a tuning's folder and return its verdict.

    Raises VerdictError, which holds the verdict, if there is no solution or it cannot be saved.
    """
    tuning.save(tuned, partial(_draw, tuning, tuned))
    tuned.require_solved()
    return tuned.verdict


def _draw(tuning: Tuning, tuned: Tuned, file: Path) -> None:
    """Chart every candidate, the curve along which the limits hold, and the chosen point.

    This is plain Vega-Lite, since Altair is slow to import.
    """
    units = {declared.name: declared.attrs["units"] for declared in tuning.plan.statistics}
    units |= {limit.statistic: units[limit.name] for limit in tuned.goal.requirements}
    x, y = _axes(tuned)
    chosen = "Chosen" if tuned.outcome == "solved" else "Nearest; not a solution"
    kinds = {True: "Meets the limits", False: "Fails a limit"}
    frame = tuned.candidates.sort_values("chosen", kind="stable")  # the chosen one is drawn on top
    kind = frame["meets_limits"].map(kinds).mask(frame["chosen"], chosen)
    data = frame.assign(x=frame[x], y=frame[y], kind=kind, order=frame.get("curve_order"))
    rows = data[["x", "y", "kind", "order", "chosen"]].to_json(orient="records")

    def axis(field: str, name: str) -> dict[str, Any]:
        title = name if units.get(name, "1") == "1" else f"{name} ({units[name]})"
        return {"field": field, "type": "quantitative", "title": title, "scale": {"zero": False}}

    def by_kind(*looks: object) -> dict[str, Any]:
        scale = {"domain": [chosen, *kinds.values()], "range": looks}
        return {"field": "kind", "title": None, "scale": scale}

    curve = {
        "transform": [{"filter": "isValid(datum.order)"}],
        "mark": {"type": "line", "color": BLUE},
        "encoding": {"order": {"field": "order", "type": "quantitative"}},
    }
    points = {
        "mark": {"type": "point", "filled": True, "opacity": 0.9},
        "encoding": {
            "color": by_kind(ORANGE, BLUE, GREY),
            "shape": by_kind("diamond", "circle", "cross"),
            "size": {"condition": {"test": "datum.chosen", "value": 260}, "value": 30},
        },
    }
    spec = {
        "title": f"Tuning {tuning.candidate.table}",
        "data": {"values": json.loads(rows)},
        "encoding": {"x": axis("x", x), "y": axis("y", y)},
        "layer": [curve, points],
        "width": 640,
        "height": 340,
        "config": CONFIG,
    }
    file.write_bytes(as_picture(spec, "png", scale=2))


def _axes(tuned: Tuned) -> tuple[str, str]:
    """The columns of the candidates that are drawn across and up."""
    statistics = tuned.goal.statistics
    if len(statistics) == 1:
        return tuned.candidates.columns[0], statistics[0]
    if len(tuned.goal.objectives) == 2:
        return statistics[0], statistics[1]
    limited = tuned.binding[0].statistic if tuned.binding else statistics[1]
    return limited, statistics[0]
