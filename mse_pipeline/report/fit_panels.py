"""The panels of the charts of a fitted assessment, each drawn from a plain table."""

import base64
from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from mse_pipeline.report.style import BLUE, GREY, ORANGE, SKY, Chart, as_picture, themed

_SHARPNESS = 1.6
_SNUG = alt.Scale(zero=False, nice=False, padding=6)
_YEAR = alt.X("year:Q", title="Year", scale=_SNUG).axis(format="d", tickMinStep=1, tickCount=8)
_LENGTH = alt.X("length:Q", title="Length (cm)", scale=_SNUG)


def _chart(frame: pd.DataFrame, title: str, width: int = 440, height: int = 190) -> Chart:
    rows: Any = frame.replace({np.nan: None}).to_dict("records")
    return alt.Chart(alt.InlineData(rows), title=title, width=width, height=height)


def _dots(chart: Chart, **look: Any) -> Chart:
    return chart.mark_point(color="black", filled=True, **look)


def _fitted(chart: Chart, axis: str) -> Chart:
    line = chart.mark_line(color=BLUE).encode(alt.Y("fitted:Q", title=axis))
    return _dots(chart, size=22).encode(y="seen:Q") + line


def picture(panels: Sequence[Chart], columns: int) -> tuple[int, str]:
    """Panels in rows as one picture: its width on the page, and its PNG in base 64."""
    specification = themed(alt.concat(*panels, columns=columns)).to_dict(validate=False)
    png = as_picture(specification, "png", _SHARPNESS)
    pixels = int.from_bytes(png[16:20])  # from the PNG's header
    return round(pixels / _SHARPNESS), base64.b64encode(png).decode()


def band(frame: pd.DataFrame, title: str, unit: str) -> Chart:
    """The `mode` by `year`, over a band from `low` to `high` if the table has them."""
    chart = _chart(frame, title).encode(_YEAR)
    line = chart.mark_line(color=BLUE).encode(alt.Y("mode:Q", title=unit))
    if "low" not in frame:
        return line
    return chart.mark_area(color=SKY, opacity=0.35).encode(y="low:Q", y2="high:Q") + line


def survey(frame: pd.DataFrame, title: str, unit: str) -> list[Chart]:
    """A survey's estimates and intervals with the fit, and then its residuals."""
    chart = _chart(frame, title).encode(_YEAR)
    intervals = chart.mark_rule(color=GREY).encode(y="low:Q", y2="high:Q")
    bars = _chart(frame, "Its residuals").mark_bar(color=BLUE, width=5)
    residuals = bars.encode(_YEAR, alt.Y("residual:Q", title="standard deviations"))
    return [intervals + _fitted(chart, unit), residuals]


def composition(means: pd.DataFrame, cells: pd.DataFrame, title: str, axis: str) -> list[Chart]:
    """The mean sample with its fit, and then every residual as a coloured cell."""
    across = _LENGTH.title(axis).axis(tickMinStep=1)
    up = alt.Y("length:Q", title=axis).axis(tickMinStep=1).scale(zero=False, nice=False)
    colour = alt.Color("residual:Q", title="s.d.").scale(
        domain=[-3, 0, 3], range=[BLUE, "white", ORANGE], clamp=True, interpolate="rgb"
    )
    mean = _fitted(_chart(means, title).encode(across), "mean share")
    residuals = _chart(cells, "Its residuals").mark_rect()
    return [mean, residuals.encode(_YEAR, up, colour, x2="end:Q", y2="top:Q")]


def prevalence(frame: pd.DataFrame, title: str) -> Chart:
    """The share infected by length, with a dot's area for the `fish` that were tested."""
    chart = _chart(frame, title, 190, 110).encode(_LENGTH)
    size = alt.Size("fish:Q", legend=None).scale(range=[4, 60])
    share = alt.Y("fitted:Q", title="share infected").scale(domain=[0, 1])
    return _dots(chart).encode(y="seen:Q", size=size) + chart.mark_line(color=BLUE).encode(share)


def recruitment(frame: pd.DataFrame, title: str) -> Chart:
    """Recruits against spawners, with each period's `curve` if the table has one."""
    spawners = alt.X("spawners:Q", title="Effective spawning biomass (kt)")
    chart = _chart(frame, title).encode(spawners)
    dots = _dots(chart, size=22).encode(alt.Y("recruits:Q", title="Recruits (billion)"))
    if "curve" not in frame:
        return dots
    return dots + chart.mark_line(color=BLUE).encode(y="curve:Q", detail="period:N")


def comparison(ours: pd.DataFrame, other: pd.DataFrame, title: str) -> Chart:
    """Another variant's biomass, over ours in grey."""
    grey = _chart(ours, title, 190, 100).mark_line(color=GREY, strokeWidth=1.5)
    blue = _chart(other, title, 190, 100).mark_line(color=BLUE, strokeWidth=1.5)
    return (grey + blue).encode(_YEAR.axis(format="d", tickCount=4), alt.Y("biomass:Q", title="kt"))


def trace(frame: pd.DataFrame, title: str) -> Chart:
    """Each chain's `value` by `draw`."""
    lines = _chart(frame, title, height=130).mark_line(strokeWidth=0.7)
    value = alt.Y("value:Q", title=None).scale(zero=False)
    colour = alt.Color("chain:N").scale(range=[BLUE, ORANGE, GREY, "black"])
    return lines.encode(alt.X("draw:Q", title="Draw"), value, colour)


def spawners(frame: pd.DataFrame, legend: str) -> Chart:
    """Several fits' spawning biomass, of which the first `line` is black."""
    palette = ["black", ORANGE, BLUE, SKY, GREY, "#009e73", "#cc79a7"]
    order = list(frame["line"].unique())
    colour = alt.Color("line:N", title=legend, sort=order).scale(range=palette)
    lines = _chart(frame, "Spawning biomass").mark_line(strokeWidth=1.5)
    return lines.encode(_YEAR, alt.Y("kt:Q", title="kt"), colour)


def predictions(frame: pd.DataFrame, title: str) -> Chart:
    """Each estimate as a dot, joined to a ring at its prediction."""
    chart = _chart(frame, title).encode(_YEAR, alt.Y("seen:Q", title="Estimate"))
    rules = chart.mark_rule(color=GREY).encode(y2="predicted:Q")
    return rules + _dots(chart) + chart.mark_point(color=BLUE).encode(y="predicted:Q")


def profile(frame: pd.DataFrame, limit: float) -> Chart:
    """The `cost` against mean `biomass`, with a dashed line at the limit and a dot on the fit."""
    scale = alt.Scale(type="log", nice=False, padding=12)
    biomass = alt.X("biomass:Q", title="Mean biomass (kt)", scale=scale)
    cost = alt.Y("cost:Q", title="Cost above the lowest")
    line = _chart(frame, "Profile over survey bias").mark_line(color=BLUE, point=True)
    edge = alt.Chart(alt.InlineData([{"cost": limit}])).mark_rule(color=GREY, strokeDash=[4, 3])
    fit = _dots(_chart(frame[frame["multiple"] == 1], ""), size=90)
    layers = line.encode(biomass, cost, order="multiple:Q") + edge.encode(y="cost:Q")
    return layers + fit.encode(x="biomass:Q", y="cost:Q")
