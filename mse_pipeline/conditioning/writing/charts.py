"""What a fit's charts show. Fits to data are at the mode, and intervals come from the draws."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from mse_pipeline.conditioning.equations.by_length import ByLength
from mse_pipeline.conditioning.equations.likelihood import standardised
from mse_pipeline.conditioning.fitting.checks import NINETY_FIVE
from mse_pipeline.conditioning.fitting.results import Refits, VariantFit
from mse_pipeline.conditioning.writing.files import series_at_modes
from mse_pipeline.report import Chart, fit_panels as panels
from operating_models.declaration import Array

Figure = tuple[str, str, int, str]
"""A heading, what to see in the picture, its width, and the picture."""
_STOCK = {
    "biomass": ("Biomass", "kt"),
    "spawning_biomass": ("Spawning biomass", "kt"),
    "recruits": ("Recruits", "billion"),
    "catch": ("Catch", "kt"),
    "loss_to_predation": ("Loss to predation", "kt"),
}
_SHARES = {"movement": "Age 1 that moves south", "infection": "Newly infected in the west"}


def figures(fit: VariantFit, fits: Sequence[VariantFit]) -> Iterator[Figure]:
    """The page's figures in order."""
    band = ", and the band the central 90% of the draws" if fit.drawn else ""
    yield from _figure("The stock", f"The line is the mode{band}.", _stock(fit))
    note = "Searches from different starts ended at these. The rest of this page is of the first."
    yield from _figure("Other modes", note, _modes(fit))
    note = "Dots are estimates, with 95% intervals from their CVs. The line is the model."
    yield from _figure("Fit to the surveys", note, _surveys(fit))
    if fit.refits:
        yield from _refits(fit, fit.refits)
    note = "Dots are observed; pooled classes stand at their first. Orange is more than fitted."
    yield from _figure("Fit to the lengths", note, _lengths(fit))
    note = "Dots are observed. Orange is more than fitted."
    yield from _figure("Fit to the ages", note, _ages(fit))
    note = "A dot's area shows how many fish were tested."
    yield from _figure("Fit to the parasite's prevalence", note, _prevalence(fit), 4)
    note = "At the mode. A line joins the curve's mean at each year's spawners."
    yield from _figure("Spawners and recruits", note, _recruitment(fit))
    note = f"At the modes. The grey line is {fit.variant.name}."
    yield from _figure("Biomass under each variant", note, _variants(fit, fits), 4)
    yield from _figure("The chains", "The four inputs that mix worst.", _traces(fit))


def _figure(heading: str, note: str, parts: Iterable[Chart], columns: int = 2) -> list[Figure]:
    """One figure, or none if it has no panels."""
    parts = list(parts)
    return [(heading, note, *panels.picture(parts, columns))] if parts else []


def _by_year(years: Sequence[object], mode: Array, draws: Array | None) -> pd.DataFrame:
    frame = pd.DataFrame({"year": years[: len(mode)], "mode": mode})
    if draws is not None:
        frame["low"], frame["high"] = np.percentile(draws, [5, 95], axis=(0, 1))
    return frame


def _stock(fit: VariantFit) -> Iterator[Chart]:
    model = fit.variant.model
    for name, (title, unit) in _STOCK.items():
        for k, mode in enumerate(fit.mode.state.get(name, ())):
            draws = fit.drawn.series[name][:, :, k] if fit.drawn else None
            frame = _by_year(model.years, mode, draws)
            yield panels.band(frame, f"{title}, {model.settings.areas[k]}", unit)
    for name, title in _SHARES.items():
        if name in fit.variant.parameters:
            (years,) = fit.variant.parameters[name].dims.values()
            draws = fit.drawn.parameters.get(name) if fit.drawn else None
            yield panels.band(_by_year(years, fit.mode.parameters[name], draws), title, "share")


def _spawners(fit: VariantFit, lines: Mapping[str, Array], legend: str) -> Chart:
    rows = [
        (name, year, value)
        for name, values in lines.items()
        for year, value in zip(fit.variant.model.years, values, strict=False)
    ]
    return panels.spawners(pd.DataFrame(rows, columns=["line", "year", "kt"]), legend)


def _modes(fit: VariantFit) -> Iterator[Chart]:
    if len(fit.peaks) > 1:
        best = enumerate(fit.peaks[:5], 1)
        lines = {f"{k}: {peak.search.stated.cost:.1f}": peak.mode.spawners for k, peak in best}
        yield _spawners(fit, lines, "Mode: cost")


def _refits(fit: VariantFit, refits: Refits) -> Iterator[Figure]:
    by_last_year = {**refits.retrospective, fit.variant.model.years[-1]: fit.mode.spawners}
    lines = {str(year): by_last_year[year] for year in sorted(by_last_year, reverse=True)}
    note = "Lines that end on one side of the black one show a bias in the last year's estimate."
    yield from _figure("Retrospective fits", note, [_spawners(fit, lines, "Data to")])

    parts = []
    for name, logs in refits.left_out.groupby("survey", sort=False):
        frame = logs.assign(seen=np.exp(logs["seen"]), predicted=np.exp(logs["predicted"]))
        parts.append(panels.predictions(frame, str(name).capitalize()))
    note = "A dot is a survey, and its ring is what a fit without that survey predicts."
    yield from _figure("Surveys that were left out", note, parts)

    if not refits.profile.empty:
        frame = refits.profile.reset_index()
        frame["cost"] -= frame["cost"].min()
        note = (
            "The biases have no prior here. The data allow what is under the dashed line, and the "
            "black dot is this fit."
        )
        yield from _figure("What sets the stock's size", note, [panels.profile(frame, NINETY_FIVE)])


def _surveys(fit: VariantFit) -> Iterator[Chart]:
    model = fit.variant.model
    for name, (index, fitted, variance, unit, *_) in fit.series.items():
        residuals = np.asarray(standardised(index, fitted, variance)[0])
        for k in np.flatnonzero(index.cv.any(axis=1)):
            frame = pd.DataFrame({"year": model.years, "fitted": fitted[k]})
            frame["seen"] = np.where(index.cv[k] > 0, index.estimate[k], np.nan)
            frame["low"] = frame["seen"] * np.exp(-1.96 * index.cv[k])
            frame["high"] = frame["seen"] * np.exp(1.96 * index.cv[k])
            frame["residual"] = np.where(index.cv[k] > 0, residuals[k], np.nan)
            title = f"{name.capitalize()} survey, {model.settings.areas[k]}"
            yield from panels.survey(frame, title, unit)


def _samples(
    fit: VariantFit, kind: str, survey_edges: Array, catch_edges: Array, axis: str
) -> Iterator[Chart]:
    """Two panels for each set of `kind`, lengths or ages, whose classes have these edges."""
    model = fit.variant.model
    state = fit.mode.state
    sets = [
        (f"{name.capitalize()} survey", survey_edges, samples, fitted)
        for name, samples, fitted in zip(
            model.settings.surveys,
            getattr(model.data, f"survey_{kind}"),
            state[f"fitted_survey_{kind}"],
            strict=True,
        )
    ]
    caught = getattr(model.data, f"catch_{kind}")
    sets.append(("Catch", catch_edges, caught, state[f"fitted_catch_{kind}"]))
    for source, edges, observed, fitted in sets:
        for k, area in enumerate(model.settings.areas):
            if observed[k].any():
                tables = _sample_tables(model.years, observed[k], fitted[k], edges)
                yield from panels.composition(*tables, f"{source}, {area}", axis)


def _sample_tables(
    years: range, observed: Array, fitted: Array, edges: Array
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean sample and the residuals, from shares by year, perhaps quarter, and class."""
    classes = edges[:-1]
    taken = observed.any(axis=-1)
    means = {"seen": observed[taken].mean(axis=0), "fitted": fitted[taken].mean(axis=0)}
    gaps = (np.sqrt(observed) - np.sqrt(fitted))[taken]
    parts = taken.size // len(years)
    year, part = np.nonzero(taken.reshape(-1, parts))
    begins = np.repeat(years[0] + year + part / parts - 0.5, len(classes))
    cells = {
        "year": begins,
        "end": begins + 1 / parts,
        "length": np.tile(classes, len(year)),
        "top": np.tile(edges[1:], len(year)),
        "residual": (gaps / gaps.std()).ravel().round(1),
    }
    return pd.DataFrame({"length": classes} | means), pd.DataFrame(cells)


def _lengths(fit: VariantFit) -> Iterator[Chart]:
    model = fit.variant.model
    if isinstance(model, ByLength):
        edges = []
        for composition in (model.settings.survey_lengths, model.settings.catch_lengths):
            classes = composition.lengths(model.classes)
            edges.append(np.append(classes, classes[-1] + model.settings.lengths[2]))
        yield from _samples(fit, "lengths", edges[0], edges[1], "Length (cm)")


def _ages(fit: VariantFit) -> Iterator[Chart]:
    edges = np.arange(fit.variant.model.oldest + 2.0)
    return _samples(fit, "ages", edges, edges, "Age")


def _prevalence(fit: VariantFit) -> Iterator[Chart]:
    model = fit.variant.model
    if "fitted_prevalence" not in fit.mode.state or not isinstance(model, ByLength):
        return
    for year, k in np.argwhere(model.data.sampled.any(axis=-1).T):
        fitted = fit.mode.state["fitted_prevalence"][k, year - len(model.years)]
        fish = model.data.sampled[k, year]
        frame = pd.DataFrame({"length": model.classes, "fitted": fitted, "fish": fish})
        frame["seen"] = model.data.infected[k, year] / fish.clip(1)
        yield panels.prevalence(frame[fish > 0], f"{model.years[year]}, {model.settings.areas[k]}")


def _recruitment(fit: VariantFit) -> Iterator[Chart]:
    state = fit.mode.state
    for k, area in enumerate(fit.variant.model.settings.areas):
        frame = pd.DataFrame({"recruits": state["recruits"][k]})
        frame["spawners"] = state["effective_spawning_biomass"][k, : len(frame)]
        if "expected_recruits" in state:
            frame["curve"] = state["expected_recruits"][k]
            frame["period"] = state["recruitment_variance"][k]  # each curve has its own
        yield panels.recruitment(frame, area.capitalize())


def _variants(fit: VariantFit, fits: Sequence[VariantFit]) -> Iterator[Chart]:
    by_year = series_at_modes(fits).groupby(["variant", "year"], sort=False)
    totals = by_year["biomass"].sum().reset_index()
    ours = totals[totals["variant"] == fit.variant.name]
    for name, other in totals.groupby("variant", sort=False):
        if name != fit.variant.name:
            yield panels.comparison(ours, other, str(name))


def _traces(fit: VariantFit) -> Iterator[Chart]:
    if fit.drawn is None or fit.diagnostics.empty:
        return
    for name in fit.diagnostics["bulk ESS"].nsmallest(4).index:
        values = fit.drawn.columns[name]
        step = max(values.shape[1] // 250, 1)
        chain, draw = np.indices(values.shape)[:, :, ::step].reshape(2, -1)
        frame = pd.DataFrame({"chain": chain + 1, "draw": draw, "value": values[chain, draw]})
        yield panels.trace(frame, name)
