"""What a tuning found: as text to paste into a study, and as a chart."""

import json
import textwrap
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from mse_pipeline.analysis.tuning.search import Values
from mse_pipeline.analysis.tuning.solve import Tuned, Tuning
from mse_pipeline.errors import InputError, RunError
from mse_pipeline.inputs import replacing
from mse_pipeline.report import BLUE, CONFIG, GREY, ORANGE, png
from mse_pipeline.statistics import WEIGHTED
from mse_pipeline.store import records, with_error


class VerdictError(RunError):
    """A tuning failed, but has a verdict to show."""

    def __init__(self, message: str, verdict: str = "") -> None:
        super().__init__(message)
        self.verdict = verdict


class NotSolvedError(VerdictError):
    pass


def conclude(tuning: Tuning, tuned: Tuned) -> str:
    """Save the verdict and the chart. Returns the verdict, or raises it if there is no solution."""
    save(tuning, tuned, text := verdict(tuning, tuned))
    if tuned.outcome != "solved":
        raise NotSolvedError(headline(tuned), text)
    return text


def save(tuning: Tuning, tuned: Tuned, text: str) -> None:
    if tuning.folder is None:
        return
    about = {"outcome": tuned.outcome, **records.of_study(tuning.plan)}
    try:
        tuning.folder.save(text, tuned.candidates, partial(save_chart, tuning, tuned), about)
    except (OSError, InputError, RunError) as error:
        raise VerdictError(f"{tuning.out}: the result cannot be saved: {error}", text) from error


def headline(tuned: Tuned) -> str:
    values = ", ".join(f"{name} = {value:g}" for name, value in tuned.parameters.items())
    if tuned.outcome == "infeasible":
        broken = " and ".join(map(str, tuned.goal.broken(tuned.statistics)))
        text = (
            f"No value within the bounds meets the limits. The nearest, {values}, fails {broken}."
        )
        hopeless = [  # a floor on the catch is no sign of that
            each
            for each in tuned.goal.broken(tuned.no_catch)
            if each.sign * (tuned.no_catch[each.statistic] - tuned.statistics[each.statistic]) <= 0
        ]
        if hopeless:
            text += f" Even no catch fails {' and '.join(map(str, hopeless))}."
        return text
    if tuned.outcome == "at_bound":
        remedy = (
            "Widen the bounds." if tuned.can_widen else "The rule accepts no value beyond them."
        )
        return (
            f"Not solved: the best found, {values}, is held by the bounds of "
            f"{' and '.join(tuned.at_bounds)}, not by the limits. {remedy}"
        )
    if not tuned.binding:
        return f"Solved: {values}. No limit binds: the objective peaks within them."
    where = "the corner of the curve, " * (len(tuned.parameters) == 2 == len(tuned.goal.objectives))
    return f"Solved: {where}{values}, against {' and '.join(map(str, tuned.binding))}."


def verdict(tuning: Tuning, tuned: Tuned) -> str:
    """Valid TOML: comments, then the procedure if there is a solution."""
    goal = tuned.goal

    def shown(values: Values, name: str) -> str:
        return with_error(values[name], values[f"{name}_se"])

    where = (
        "Across the weighted scenarios"
        if goal.scenario == WEIGHTED
        else f"In scenario {goal.scenario}"
    )
    lines = [*textwrap.wrap(headline(tuned), 96), "", f"{where}, with Monte Carlo standard errors:"]
    rows: list[tuple[str, ...]] = [("", "tuned", "fresh noise", "no catch")]
    rows += [
        (n, *(shown(v, n) for v in (tuned.statistics, tuned.fresh, tuned.no_catch)))
        for n in goal.statistics
    ]
    width = max(26, *(len(name) for name, *_ in rows))
    lines += [f"{name:{width}}" + "".join(f"{cell:>22}" for cell in cells) for name, *cells in rows]
    lines.append("")
    for each in goal.requirements if tuned.outcome != "infeasible" else ():
        value, error = tuned.fresh[each.statistic], tuned.fresh[f"{each.statistic}_se"]
        # Both runs have an error, so their difference has sqrt(2) times as much.
        within = abs(value - each.bound) <= 2 * 2**0.5 * error
        state = (
            "holds"
            if each.holds(value)
            else "is missed, but within Monte Carlo error"
            if within
            else "FAILS; use more draws"
        )
        lines.append(f"On fresh noise, {each} {state}.")
    lines.append(f"{len(tuned.candidates)} candidates, {tuned.replicates:,} replicates.")
    lines += textwrap.wrap(f"Posterior: {tuning.plan.posterior_origin}", 96)
    text = "".join(
        f"# {part}".rstrip() + "\n" for line in lines for part in line.splitlines() or [""]
    )
    if tuned.outcome != "solved":
        return text
    table = tuning.plan.study.procedures[tuning.candidate.table].model_dump(
        exclude_defaults=True, exclude={"grid"}
    )
    table["parameters"] = tuning.candidate.at(tuned.parameters).rule.parameters
    if "label" in table:
        table["label"] += ", tuned"
    return text + "\n" + tomli_w.dumps({"procedures": {f"{tuning.candidate.table}_tuned": table}})


def save_chart(tuning: Tuning, tuned: Tuned, file: Path) -> None:
    """Every candidate, the curve along which the limits hold, and the chosen point."""
    about = {each.name: each.attrs["units"] for each in tuning.plan.statistics}
    about |= {each.statistic: about[each.name] for each in tuned.goal.requirements}
    frame = tuned.candidates
    x, y = (
        tuned.goal.statistics[:2]
        if len(tuned.goal.statistics) > 1
        else (frame.columns[0], *tuned.goal.statistics)
    )
    if len(tuned.goal.objectives) == 1 and x in about:
        x, y = (tuned.binding[0].statistic if tuned.binding else y), x
    chosen = "Chosen" if tuned.outcome == "solved" else "Nearest; not a solution"
    kinds = [chosen, "Meets the limits", "Fails a limit"]
    kind = (
        frame["meets_limits"].map({True: kinds[1], False: kinds[2]}).mask(frame["chosen"], chosen)
    )
    data = frame.assign(x=frame[x], y=frame[y], kind=kind, order=frame.get("curve_order"))[
        ["x", "y", "kind", "order"]
    ]

    def axis(field: str, name: str) -> dict[str, Any]:
        title = name if about.get(name, "1") == "1" else f"{name} ({about[name]})"
        return {"field": field, "type": "quantitative", "title": title, "scale": {"zero": False}}

    def by_kind(*looks: object) -> dict[str, Any]:
        return {"field": "kind", "title": None, "scale": {"domain": kinds, "range": looks}}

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
            "size": by_kind(260, 30, 30) | {"legend": None},
        },
    }
    rows = data.sort_values("kind", key=lambda k: k == chosen).to_json(orient="records")
    spec = {
        "title": f"Tuning {tuning.candidate.table}",
        "data": {"values": json.loads(rows)},
        "encoding": {"x": axis("x", x), "y": axis("y", y)},
        "layer": [curve, points],
        "width": 640,
        "height": 340,
        "config": CONFIG,
    }
    with replacing(file, [".png"]) as draft:  # not through Altair, which is slow to import
        draft.write_bytes(png(json.dumps(spec), scale=2))
