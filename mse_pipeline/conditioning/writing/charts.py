"""The charts of a fit. Fits to data are at the mode, and intervals come from the draws."""

from collections.abc import Iterator, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from mse_pipeline.conditioning.equations.by_length import ByLength
from mse_pipeline.conditioning.equations.likelihood import standardised
from mse_pipeline.conditioning.fitting.results import VariantFit
from mse_pipeline.conditioning.writing.files import series_at_modes
from mse_pipeline.report import BLUE, GREY, ORANGE, SKY, Chart
from operating_models.declaration import Array

Figure = tuple[str, str, Chart]
"""A heading, what to see in it, and the chart."""

YEAR = (
    alt.X("year:Q", title="Year")
    .axis(format="d", tickMinStep=1, tickCount=8)
    .scale(zero=False, nice=False, padding=6)
)
_LENGTH = alt.X("length:Q", title="Length (cm)").scale(zero=False, nice=False, padding=6)


def chart_of(frame: pd.DataFrame, title: str, width: int = 440, height: int = 190) -> Chart:
    rows: Any = frame.replace({np.nan: None}).to_dict("records")
    return alt.Chart(alt.InlineData(rows), title=title, width=width, height=height)


def _fitted(chart: Chart, title: str) -> Chart:
    dots = chart.mark_point(color="black", filled=True, size=22).encode(y="seen:Q")
    return dots + chart.mark_line(color=BLUE).encode(alt.Y("fitted:Q", title=title))


def grid(panels: Sequence[Chart], columns: int = 2) -> Chart:
    return alt.concat(*panels, columns=columns)


def _band(frame: pd.DataFrame, title: str, unit: str) -> Chart:
    chart = chart_of(frame, title).encode(YEAR)
    line = chart.mark_line(color=BLUE).encode(alt.Y("mode:Q", title=unit))
    return (
        chart.mark_area(color=SKY, opacity=0.35).encode(y="low:Q", y2="high:Q") + line
        if "low" in frame
        else line
    )


def _by_year(years: Sequence[Any], mode: Array, draws: Array | None) -> pd.DataFrame:
    frame = pd.DataFrame({"year": years[: len(mode)], "mode": mode})
    if draws is not None:
        frame["low"], frame["high"] = np.percentile(draws, [5, 95], axis=(0, 1))
    return frame


def stock(fit: VariantFit) -> Iterator[Figure]:
    model, drawn, state = fit.variant.model, fit.drawn, fit.mode.state
    panels = [
        _band(
            _by_year(model.years, state[name][k], drawn.series[name][:, :, k] if drawn else None),
            f"{title}, {area}",
            unit,
        )
        for name, title, unit in (
            ("biomass", "Biomass", "kt"),
            ("spawning_biomass", "Spawning biomass", "kt"),
            ("recruits", "Recruits", "billion"),
            ("catch", "Catch", "kt"),
            ("loss_to_predation", "Loss to predation", "kt"),
        )
        for k, area in enumerate(model.settings.areas)
        if name in state
    ]
    for name, title in (
        ("movement", "Age 1 that moves south"),
        ("infection", "Newly infected in the west"),
    ):
        if name in fit.variant.parameters:
            (years,) = fit.variant.parameters[name].dims.values()
            draws = drawn.parameters.get(name) if drawn else None
            panels.append(_band(_by_year(years, fit.mode.parameters[name], draws), title, "share"))
    yield (
        "The stock",
        "The line is the mode" + ", and the band the central 90% of the draws" * bool(drawn) + ".",
        grid(panels),
    )


def surveys(fit: VariantFit) -> Iterator[Figure]:
    model, panels = fit.variant.model, []
    for name, (index, fitted, variance, unit, *_) in fit.series.items():
        residuals = np.asarray(standardised(index, fitted, variance)[0])
        for k in np.flatnonzero(index.cv.any(axis=1)):
            seen = np.where(index.cv[k] > 0, index.estimate[k], np.nan)
            low, high = (seen * np.exp(side * 1.96 * index.cv[k]) for side in (-1, 1))
            frame = pd.DataFrame(
                {
                    "year": model.years,
                    "fitted": fitted[k],
                    "seen": seen,
                    "low": low,
                    "high": high,
                    "residual": residuals[k] + 0 * seen,
                }
            )
            chart = chart_of(
                frame, f"{name.capitalize()} survey, {model.settings.areas[k]}"
            ).encode(YEAR)
            panels += [
                chart.mark_rule(color=GREY).encode(y="low:Q", y2="high:Q") + _fitted(chart, unit),
                chart_of(frame, "Its residuals")
                .mark_bar(color=BLUE, width=5)
                .encode(YEAR, alt.Y("residual:Q", title="standard deviations")),
            ]
    yield (
        "Fit to the surveys",
        "Dots are estimates, with 95% intervals from their CVs. The line is the model.",
        grid(panels),
    )


def _sampled(
    title: str, years: range, observed: Array, fitted: Array, edges: Array, axis: str
) -> list[Chart]:
    """The mean sample and the residuals, from shares by year, part of the year and class."""
    taken, classes = observed.any(axis=-1), edges[:-1]
    means = {"seen": observed[taken].mean(axis=0), "fitted": fitted[taken].mean(axis=0)}
    year, part = np.nonzero(taken)
    gaps = (np.sqrt(observed) - np.sqrt(fitted))[taken]
    begins = np.repeat(years[0] + year + part / taken.shape[1] - 0.5, len(classes))
    cells = {
        "year": begins,
        "end": begins + 1 / taken.shape[1],
        "length": np.tile(classes, len(year)),
        "top": np.tile(edges[1:], len(year)),
        "residual": (gaps / gaps.std()).ravel().round(1),
    }
    colour = alt.Color("residual:Q", title="s.d.").scale(
        domain=[-3, 0, 3], range=[BLUE, "white", ORANGE], clamp=True, interpolate="rgb"
    )
    up = alt.Y("length:Q", title=axis).axis(tickMinStep=1).scale(zero=False, nice=False)
    across = _LENGTH.title(axis).axis(tickMinStep=1)
    return [
        _fitted(
            chart_of(pd.DataFrame({"length": classes} | means), title).encode(across), "mean share"
        ),
        chart_of(pd.DataFrame(cells), "Its residuals")
        .mark_rect()
        .encode(YEAR, up, colour, x2="end:Q", y2="top:Q"),
    ]


def _sets(fit: VariantFit, kind: str) -> Iterator[tuple[str, str, Array, Array]]:
    """Each survey's samples of `kind` in each area, and then the catch's, which have no name."""
    model, state = fit.variant.model, fit.mode.state
    surveys = zip(
        model.settings.surveys,
        getattr(model.data, f"survey_{kind}"),
        state[f"fitted_survey_{kind}"],
        strict=True,
    )
    for name, *both in (
        *surveys,
        ("", getattr(model.data, f"catch_{kind}"), state[f"fitted_catch_{kind}"]),
    ):
        for area, observed, fitted in zip(model.settings.areas, *both, strict=True):
            if observed.any():
                shape = len(model.years), -1, observed.shape[-1]
                title = f"{name.capitalize()} survey, {area}" if name else f"Catch, {area}"
                yield name, title, observed.reshape(shape), fitted.reshape(shape)


def lengths(fit: VariantFit) -> Iterator[Figure]:
    if not isinstance(model := fit.variant.model, ByLength):
        return
    settings, panels = model.settings, []
    for survey, title, observed, fitted in _sets(fit, "lengths"):
        classes = (settings.survey_lengths if survey else settings.catch_lengths).lengths(
            model.classes
        )
        edges = np.append(classes, classes[-1] + settings.lengths[2])
        panels += _sampled(title, model.years, observed, fitted, edges, "Length (cm)")
    if panels:
        note = "Dots are observed; pooled classes stand at their first. Orange is more than fitted."
        yield "Fit to the lengths", note, grid(panels)


def ages(fit: VariantFit) -> Iterator[Figure]:
    model, panels = fit.variant.model, []
    for _, title, observed, fitted in _sets(fit, "ages"):
        panels += _sampled(
            title, model.years, observed, fitted, np.arange(model.oldest + 2.0), "Age"
        )
    if panels:
        yield "Fit to the ages", "Dots are observed. Orange is more than fitted.", grid(panels)


def prevalence(fit: VariantFit) -> Iterator[Figure]:
    model, panels = fit.variant.model, []
    if (fitted := fit.mode.state.get("fitted_prevalence")) is None or not isinstance(
        model, ByLength
    ):
        return
    for year, k in np.argwhere(model.data.sampled.any(axis=-1).T):
        sampled, tested = model.data.sampled[k, year], model.data.sampled[k, year] > 0
        frame = pd.DataFrame(
            {"length": model.classes, "fitted": fitted[k, year - len(model.years)], "fish": sampled}
        )[tested]
        chart = chart_of(
            frame.assign(seen=model.data.infected[k, year, tested] / sampled[tested]),
            f"{model.years[year]}, {model.settings.areas[k]}",
            190,
            110,
        ).encode(_LENGTH)
        panels.append(
            chart.mark_point(color="black", filled=True).encode(
                y="seen:Q", size=alt.Size("fish:Q", legend=None).scale(range=[4, 60])
            )
            + chart.mark_line(color=BLUE).encode(
                alt.Y("fitted:Q", title="share infected").scale(domain=[0, 1])
            )
        )
    yield (
        "Fit to the parasite's prevalence",
        "A dot's area shows how many fish were tested.",
        grid(panels, 4),
    )


def recruitment(fit: VariantFit) -> Iterator[Figure]:
    state, panels = fit.mode.state, []
    for k, area in enumerate(fit.variant.model.settings.areas):
        frame = pd.DataFrame(
            {
                "spawners": state["effective_spawning_biomass"][k, : len(state["recruits"][k])],
                "recruits": state["recruits"][k],
            }
        )
        if "expected_recruits" in state:
            frame = frame.assign(
                curve=state["expected_recruits"][k], period=state["recruitment_variance"][k]
            )
        chart = chart_of(frame, area.capitalize()).encode(
            alt.X("spawners:Q", title="Effective spawning biomass (kt)")
        )
        dots = chart.mark_point(color="black", filled=True, size=22).encode(
            alt.Y("recruits:Q", title="Recruits (billion)")
        )
        panels.append(
            dots + chart.mark_line(color=BLUE).encode(y="curve:Q", detail="period:N")
            if "curve" in frame
            else dots
        )
    yield (
        "Spawners and recruits",
        "At the mode. A line joins the curve's mean at each year's spawners.",
        grid(panels),
    )


def variants(fit: VariantFit, fits: Sequence[VariantFit]) -> Iterator[Figure]:
    totals = (
        series_at_modes(fits)
        .groupby(["variant", "year"], sort=False)["biomass"]
        .sum()
        .reset_index()
    )
    own, panels = totals[totals["variant"] == fit.variant.name], []
    for name, other in totals.groupby("variant", sort=False):
        if name != fit.variant.name:
            lines = (
                chart_of(frame, str(name), 190, 100).mark_line(color=c, strokeWidth=1.5)
                for frame, c in ((own, GREY), (other, BLUE))
            )
            panels.append(
                alt.layer(*lines).encode(
                    YEAR.axis(format="d", tickCount=4), alt.Y("biomass:Q", title="kt")
                )
            )
    if panels:
        yield (
            "Biomass under each variant",
            f"At the modes. The grey line is {fit.variant.name}.",
            grid(panels, 4),
        )


def traces(fit: VariantFit) -> Iterator[Figure]:
    if fit.drawn is None or fit.diagnostics.empty:
        return
    panels = []
    for name in fit.diagnostics["bulk ESS"].nsmallest(4).index:
        values = fit.drawn.columns[name]
        step = max(values.shape[1] // 250, 1)
        chain, draw = np.indices(values.shape)[:, :, ::step].reshape(2, -1)
        frame = pd.DataFrame({"chain": chain + 1, "draw": draw, "value": values[chain, draw]})
        panels.append(
            chart_of(frame, name, height=130)
            .mark_line(strokeWidth=0.7)
            .encode(
                alt.X("draw:Q", title="Draw"),
                alt.Y("value:Q", title=None).scale(zero=False),
                alt.Color("chain:N").scale(range=[BLUE, ORANGE, GREY, "black"]),
            )
        )
    yield "The chains", "The four inputs that mix worst.", grid(panels)
