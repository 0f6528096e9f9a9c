"""The charts that test a fit: its other modes, and its refits."""

from collections.abc import Iterator, Mapping

import altair as alt
import numpy as np
import pandas as pd

from mse_pipeline.conditioning.fitting.results import VariantFit
from mse_pipeline.conditioning.writing.charts import YEAR, Figure, chart_of, grid
from mse_pipeline.report import BLUE, GREY, ORANGE, SKY, Chart
from operating_models.declaration import Array


def _spawners(fit: VariantFit, lines: Mapping[str, Array], title: str, legend: str) -> Chart:
    years = fit.variant.model.years
    rows = [
        (name, year, value)
        for name, each in lines.items()
        for year, value in zip(years, each, strict=False)
    ]
    chart = chart_of(pd.DataFrame(rows, columns=["line", "year", "kt"]), title)
    colours = alt.Color("line:N", title=legend, sort=list(lines)).scale(
        range=["black", ORANGE, BLUE, SKY, GREY, "#009e73", "#cc79a7"]
    )
    return chart.mark_line(strokeWidth=1.5).encode(YEAR, alt.Y("kt:Q", title="kt"), colours)


def modes(fit: VariantFit) -> Iterator[Figure]:
    lines = {
        f"{k}: {each.end.search.stated.cost:.1f}": each.end.mode.state["spawning_biomass"].sum(
            axis=0
        )
        for k, each in enumerate(fit.peaks[:5], 1)
    }
    if len(lines) > 1:
        note = (
            "Searches from different starts ended at these. The rest of this page is of the first."
        )
        yield "Other modes", note, grid([_spawners(fit, lines, "Spawning biomass", "Mode: cost")])


def refits(fit: VariantFit) -> Iterator[Figure]:
    if (found := fit.refits) is None:
        return
    whole = {fit.variant.model.years[-1]: fit.mode.state["spawning_biomass"].sum(axis=0)}
    lines = {
        str(year): each
        for year, each in sorted((whole | found.retrospective).items(), reverse=True)
    }
    note = "Lines that end on one side of the black one show a bias in the last year's estimate."
    yield "Retrospective fits", note, grid([_spawners(fit, lines, "Spawning biomass", "Data to")])
    panels = []
    for name, rows in found.left_out.groupby("survey", sort=False):
        values = rows.assign(seen=np.exp(rows["seen"]), predicted=np.exp(rows["predicted"]))
        chart = chart_of(values, str(name).capitalize()).encode(
            YEAR, alt.Y("seen:Q", title="Estimate")
        )
        panels.append(
            chart.mark_rule(color=GREY).encode(y2="predicted:Q")
            + chart.mark_point(color="black", filled=True)
            + chart.mark_point(color=BLUE).encode(y="predicted:Q")
        )
    if panels:
        note = "A dot is a survey, and its ring is what a fit without that survey predicts."
        yield "Surveys that were left out", note, grid(panels)
    if not found.profile.empty:
        rise = found.profile.assign(cost=found.profile["cost"] - found.profile["cost"].min())
        chart = chart_of(rise.reset_index(), "Profile over survey bias").encode(
            alt.X("biomass:Q", title="Mean biomass (kt)").scale(type="log", nice=False, padding=12),
            alt.Y("cost:Q", title="Cost above the lowest"),
        )
        edge = alt.Chart(alt.InlineData([{"cost": 1.92}])).mark_rule(color=GREY, strokeDash=[4, 3])
        ours = chart_of(rise.loc[[1.0]], "").mark_point(color="black", filled=True, size=90)
        line = chart.mark_line(color=BLUE, point=True).encode(order="multiple:Q")
        layers = line + edge.encode(y="cost:Q")
        note = (
            "The biases have no prior here. The data allow what is under the dashed line, and the "
            "black dot is this fit."
        )
        yield (
            "What sets the stock's size",
            note,
            grid([layers + ours.encode(x="biomass:Q", y="cost:Q")]),
        )
