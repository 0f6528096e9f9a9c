"""Biology and fishing at age, year by year."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mse_pipeline.errors import InputError
from mse_pipeline.importing.description import BIOLOGY, FISHERY
from mse_pipeline.importing.formats.stock_synthesis.report import ReportRow, ReportTable, find
from mse_pipeline.importing.formats.stock_synthesis.run import KILOGRAMS, Group, SynthesisRun
from operating_models.declaration import Array


def years_of(run: SynthesisRun) -> xr.Dataset:
    """`BIOLOGY` and `FISHERY` of every fleet, in the fitted years and the forecast's."""
    years = run.fitted + run.ahead
    selectivity = run.report.table("AGE_SELEX", "yr", ["factor", "fleet", "seas", "morph"])
    weights = run.report.table("MEAN_BODY_WT(Begin)", "yr", ["morph", "seas"])
    fecundity = selectivity.where("factor", "Fecund")
    shares = np.ones((len(years), 1, len(run.ages))) * run.before_spawning[:, None]
    values = {
        "weight": _by_group(run, weights.where("seas", "1"), run.groups) * KILOGRAMS,
        "spawning_output": _of_females(run, fecundity) * KILOGRAMS,
        "mortality": _mortality(run) * run.durations[:, None, None],
        "mortality_before_spawning": shares,
        "fishing_before_spawning": shares,
        **_fishery(run, selectivity),
    }
    table = xr.Dataset(
        {name: (dims, values[name]) for name, dims in (BIOLOGY | FISHERY).items()},
        {
            "year": years,
            "fleet": list(run.fleets.values()),
            "season": run.seasons,
            "group": run.labels,
            "age": run.ages,
        },
    )
    _count_only_females(run, table)
    if run.ahead and run.report.numbers("Empirical_wt_at_age(0,1)") == [1]:
        _mend_fecundity(run, table, fecundity)
    return table


def spawning_biomass(numbers: Array, year: xr.Dataset) -> Array:
    """The spawning biomass of numbers whose last axes are group and age."""
    natural = year.mortality * year.mortality_before_spawning
    fishing = year.fishing.sum("fleet") * year.fishing_before_spawning
    survival = np.exp(-(natural + fishing).sum("season").to_numpy())
    return np.asarray(np.nansum(numbers * year.spawning_output.to_numpy() * survival, (-2, -1)))


def ratio(top: Array, bottom: Array, default: float = 1) -> Array:
    """One array over another, with `default` where the other is not above 0."""
    shape = np.broadcast_shapes(top.shape, bottom.shape)
    return np.asarray(np.divide(top, bottom, out=np.full(shape, float(default)), where=bottom > 0))


def _held(run: SynthesisRun, table: ReportTable, rows: Mapping[int, ReportRow], what: str) -> Array:
    """Values by year and age. A row holds until the next, as some versions print only changes."""
    if len(table.ages) != run.oldest + 1:
        raise table.error("its ages are not those of NUMBERS_AT_AGE. Is it of the same run?")
    if run.fitted[0] not in rows:
        raise table.error(f"has no row for {what} in {run.fitted[0]}")
    values: list[Array] = []
    for year in run.fitted + run.ahead:
        values.append(table.at_age(rows[year])[run.first_age :] if year in rows else values[-1])
    return np.array(values)


def _by_year(table: ReportTable, *columns: str) -> dict[tuple[int, ...], dict[int, ReportRow]]:
    grouped: dict[tuple[int, ...], dict[int, ReportRow]] = {}
    for (year, *key), row in table.by("yr", *columns).items():
        grouped.setdefault(tuple(key), {})[year] = row
    return grouped


def _by_group(run: SynthesisRun, table: ReportTable, groups: Sequence[Group]) -> Array:
    """Values by year, group and age. A row of zeros is one that the run did not fill."""
    rows = _by_year(table, "morph")
    by_group = [_held(run, table, rows.get((g.morph,), {}), f"morph {g.morph}") for g in groups]
    for values in by_group:
        for year in range(1, len(values)):
            if not values[year].any():
                values[year] = values[year - 1]
    return np.stack(by_group, axis=1)


def _of_females(run: SynthesisRun, fecundity: ReportTable) -> Array:
    females = [group for group in run.groups if group.sex == 1]
    if not females:
        raise run.report.error("NUMBERS_AT_AGE has no females")
    output = _by_group(run, fecundity, females)
    return np.pad(output, [(0, 0), (0, len(run.groups) - len(females)), (0, 0)])


def _mortality(run: SynthesisRun) -> Array:
    """Yearly rates by year, season, group and age. Older versions print only the last year's."""
    if not run.report.has("Natural_Mortality"):
        return _last_mortality(run)
    table = run.report.table("Natural_Mortality", "seas", ["bio_pattern", "sex"])
    if {"yr", "morph"} <= set(table.header):
        by_year = _by_year(table, "area", "morph", "seas")
        rows = {
            (season, g): by_year.get((g.area, g.morph, season), {})
            for season, g in itertools.product(run.seasons, run.groups)
        }
    else:
        settlement = "settlement" if "settlement" in table.header else "birthseas"
        listed = table.by("seas", "bio_pattern", "sex", settlement)
        rows = {
            (season, g): {run.fitted[0]: listed[key]} if key in listed else {}
            for season, g in itertools.product(run.seasons, run.groups)
            for key in [(season, g.pattern, g.sex, g.settlement)]
        }
    rates = [_held(run, table, yearly, f"morph {g.morph}") for (_, g), yearly in rows.items()]
    return np.stack(rates, axis=1).reshape(-1, len(run.seasons), len(run.groups), len(run.ages))


def _last_mortality(run: SynthesisRun) -> Array:
    """M from the last fitted year's biology, for a report without the table of M."""
    table = run.report.table("Biology_at_age_in_endyr", "seas", ["morph", "m"])
    rows = table.by("seas", "morph", "int_age" if "int_age" in table.header else "age")
    cells = list(itertools.product(run.seasons, [g.morph for g in run.groups], run.ages))
    missing = [cell for cell in cells if cell not in rows]
    if missing:
        raise table.error(f"has no row for the season, morph and age {missing[0]}")
    rates = np.tile([table.number(rows[cell], "m") for cell in cells], len(run.fitted + run.ahead))
    return rates.reshape(-1, len(run.seasons), len(run.groups), len(run.ages))


def _fishery(run: SynthesisRun, table: ReportTable) -> dict[str, Array]:
    """F, weights and landed shares, by year, fleet, season, group and age."""
    selected, weight = (_by_fleet(run, table, factor) for factor in ("Asel2", "bodywt"))
    fates = _fates(run, table)

    def mean_weight(mass: str, numbers: str) -> Array:
        """`bodywt` is of all that are caught, and those that die or are landed may be larger."""
        caught = ratio(fates["sel*wt"], fates["sel_nums"])
        return weight * ratio(ratio(fates[mass], fates[numbers], 0), caught) * KILOGRAMS

    dead = selected * ratio(fates["dead_nums"], fates["sel_nums"])
    landed = np.minimum(ratio(fates["sel*ret_nums"], fates["dead_nums"], 0), 1)
    return {
        "fishing": _fishing(run, dead),
        "catch_weight": mean_weight("dead*wt", "dead_nums"),
        "landed_weight": mean_weight("sel*ret*wt", "sel*ret_nums"),
        "landed_share": landed * np.ones_like(dead),
    }


def _by_fleet(run: SynthesisRun, table: ReportTable, factor: str) -> Array:
    rows = _by_year(table.where("factor", factor), "fleet", "seas", "morph")
    values = [
        _held(run, table, rows.get((fleet, season, g.morph), {}), f"{factor} of fleet {fleet}")
        for fleet, season, g in itertools.product(run.fleets, run.seasons, run.groups)
    ]
    shape = len(run.fleets), len(run.seasons), len(run.groups), len(run.ages)
    return np.stack(values, axis=1).reshape(-1, *shape)


def _fates(run: SynthesisRun, table: ReportTable) -> dict[str, Array]:
    """What is caught, killed and landed, by fleet, season, group and age. One year is printed."""
    shape = len(run.fleets), len(run.seasons), len(run.groups), len(run.ages)
    factors = "sel_nums", "dead_nums", "sel*ret_nums", "sel*wt", "dead*wt", "sel*ret*wt"
    fates = {factor: np.ones(shape) for factor in factors}
    for f, (fleet, name) in enumerate(run.fleets.items()):
        caught, dead, landed = (run.series[f"{k}(b):_{fleet}"] for k in ("sel", "dead", "retain"))
        if not (caught > landed).any():
            continue
        if (caught > dead * 1.001).any():
            run.assumed.append(
                f"Some of the discards of {name} survive. Past F assumes that the same share "
                "survived at each age as does now."
            )
        for factor in factors:
            rows = table.where("factor", factor).by("fleet", "seas", "morph")
            for season, (g, group) in itertools.product(run.seasons, enumerate(run.groups)):
                row = rows.get((fleet, season, group.morph))
                if row is None:
                    raise table.error(f"has no row {factor} for fleet {fleet}, which discards")
                fates[factor][f, season - 1, g] = table.at_age(row)[run.first_age :]
    return fates


def _fishing(run: SynthesisRun, selectivity: Array) -> Array:
    """The F in each season, from a yearly rate or, for Pope's method, from the share taken."""
    cells = itertools.product(run.fitted + run.ahead, run.seasons, [g.area for g in run.groups])
    rates = run.series.reindex(list(cells))[[f"f:_{fleet}" for fleet in run.fleets]].to_numpy()
    if not (rates >= 0).all():
        raise run.report.error("TIME_SERIES: an F is negative, or an area has no rows")
    by_cell = rates.reshape(-1, len(run.seasons), len(run.groups), len(run.fleets), 1)
    taken = np.moveaxis(by_cell, 3, 1) * selectivity
    if not run.is_pope:
        return np.asarray(taken * run.durations[:, None, None])
    total = taken.sum(axis=1, keepdims=True)
    return np.asarray(taken * ratio(-np.log1p(-np.minimum(total, 0.999)), total))


def _miss(run: SynthesisRun, table: xr.Dataset, year: int) -> float:
    """The spawning biomass that the run states, over that of its numbers."""
    ours = float(spawning_biomass(run.numbers(year), table.sel(year=year)))
    return float(run.totals["spawning_biomass"][year]) / ours if ours else np.inf


def _count_only_females(run: SynthesisRun, table: xr.Dataset) -> None:
    """Scale the spawning output of a one-sex run that counts only females, and does not say so."""
    labels = run.report.labels("FracFemale")
    if labels:
        share = run.report.parameters[labels[0]].value
        if np.isclose(_miss(run, table, run.fitted[-1]), share, rtol=0.02) and share < 0.9:
            table["spawning_output"] *= share


def _mend_fecundity(run: SynthesisRun, table: xr.Dataset, fecundity: ReportTable) -> None:
    """Mend the forecast's `Fecund`, which 3.30.15 and 3.30.16 misprint with empirical weights."""
    printed = fecundity.where("yr", *map(str, run.ahead))
    unfilled = not all(printed.at_age(row).any() for row in printed.rows)
    miss = abs(_miss(run, table, run.start) - 1)
    if not unfilled and (miss < 1e-4 or run.report.version >= "3.30.22"):  # known to be mended
        return
    folder = run.report.path.parent
    path = find(folder, "wtatage.ss_new") or find(folder, "wtatage.ss")
    if not path:
        if miss < 0.01 and not unfilled:
            return
        raise fecundity.error(
            f"Fecund does not give the spawning biomass of the forecast from {run.start}, as "
            "happens with empirical weights. Put the run's wtatage.ss_new beside this file"
        )
    given = _empirical_fecundity(run, path)
    output = table["spawning_output"].to_numpy()
    fitted = len(run.fitted)
    # Any share of females is in `output` already.
    share = ratio(output[fitted - 1].sum(), given[fitted - 1].sum())
    agrees = np.isclose(given * share, output, rtol=1e-3)[:fitted].all(axis=(1, 2))
    if not agrees.all():
        raise InputError(
            f"{path}: fleet -2 in {run.fitted[agrees.argmin()]} is not the Fecund of "
            f"{run.report.path.name}, so they are of two runs. Use this run's wtatage.ss_new"
        )
    output[fitted:] = given[fitted:] * share
    run.assumed.append(
        f"The forecast's spawning output is from {path.name}, as Fecund in "
        f"{run.report.path.name} does not give its spawning biomass."
    )


def _empirical_fecundity(run: SynthesisRun, path: Path) -> Array:
    """Spawning output by year, group and age. A negative year stands for all from it on."""
    lines = enumerate(run.report.beside(path).split("\n"), 1)
    rows = [ReportRow(number, line.partition("#")[0].split()) for number, line in lines]
    if not any(row.cells[:1] == ["-9999"] for row in rows):
        raise InputError(f"{path}: is cut short: it must end with a row for the year -9999")
    header = ["yr", "seas", "sex", "pattern", "birth", "fleet", *map(str, range(run.oldest + 1))]
    table = ReportTable(path, "fleet -2", header, [row for row in rows if row.cells[5:6] == ["-2"]])
    listed = table.by("yr", "seas", "sex", "pattern")
    spawning = 1 + int((run.before_spawning == 1).sum())
    output = np.zeros((len(run.fitted + run.ahead), len(run.groups), len(run.ages)))
    for g, group in enumerate(run.groups):
        if group.sex == 1:
            by_year = {
                max(abs(year), run.fitted[0]): row
                for (year, season, *key), row in listed.items()
                if (abs(season), *key) == (spawning, 1, group.pattern)
            }
            output[:, g] = _held(run, table, by_year, "spawning output")
    return output * KILOGRAMS
