"""An assessment's tables, checked and laid out as arrays."""

import itertools
from collections.abc import Mapping

import numpy as np

from mse_pipeline.conditioning.equations.observations import Index, Observations
from mse_pipeline.conditioning.equations.settings import (
    BILLIONS,
    KILOTONNES,
    AnchovySettings,
    AssessmentSettings,
    LengthSettings,
    SardineSettings,
    StockSettings,
)
from mse_pipeline.conditioning.reading.ages import read_ages, read_biology
from mse_pipeline.conditioning.reading.lengths import Lengths
from mse_pipeline.conditioning.reading.seasons import BYCATCH, Calendar, catch_rows
from mse_pipeline.errors import InputError, abridged
from mse_pipeline.inputs import LEAVE_OUT, Table, once, query_codes, records
from operating_models.south_africa.sardine_anchovy.parameters import PERIODS

_LARGEST_CV = 5
_MEASURED = (
    "estimate catch_before mean_weight catch bycatch_age_0 bycatch_age_1 number sampled "
    "weight catch_weight"
)
_LARGEST_STOCK = 3e4  # in kilotonnes or billions


class Reader:
    """With `until`, later rows are checked and then left out, for a retrospective run."""

    def __init__(
        self, settings: AssessmentSettings, tables: Mapping[str, Table], until: int | None
    ) -> None:
        self.settings, self.tables = settings, tables
        self.calendar = Calendar(settings, tables["catches"], until)
        self.years, self.all_years = self.calendar.years, self.calendar.all_years
        self.data = Observations.none(settings, self.years)
        self.mean_weight = np.zeros_like(self.data.condition)

    def read(self) -> Observations:
        settings, tables = self.settings, self.tables
        for table in tables.values():
            query_codes(table, _MEASURED)
        self._catches()
        self._surveys()
        self._query_placeholders()
        read_ages(self.calendar, tables, self.data)
        if isinstance(settings, LengthSettings):
            Lengths(settings, self.calendar, tables, self.data).read(self.mean_weight)
        if isinstance(settings, StockSettings):
            read_biology(settings, self.years, tables["biology"], self.data)
        self._query_units()
        return self.data

    def _query_placeholders(self) -> None:
        """Rows of zeros for seasons to come would move the projection's start to a later year."""
        data = self.data
        if self.settings.last_year or self.years != self.all_years:
            return
        surveyed = any(each.cv[..., -1].any() for each in (data.biomass, data.eggs, data.recruits))
        if not (surveyed or data.catch[:, -1].any() or data.bycatch[:, -1].any()):
            row = next(
                r
                for r in catch_rows(self.settings, self.tables["catches"])
                if self.calendar.quarter(r)[0] == self.years[-1]
            )
            raise row.error(
                "catch",
                f"the last season, {self.years[-1]}, has only zeros and no survey. "
                "If its rows are placeholders, delete them. If they are real, set last_year",
            )

    def _query_units(self) -> None:
        data, series = self.data, {}
        indices = [*map(Index, *data.biomass), data.eggs, data.recruits]
        for name, index in zip([*self.settings.surveys, "eggs", "recruits"], indices, strict=True):
            series["surveys", f"the {name} estimate"] = index.estimate * (index.cv > 0)
        series["catches", "the catch"] = data.catch.sum(axis=-1)
        for (table, what), by_area in series.items():
            for values in (each for each in by_area if each.any()):
                if (median := np.median(values[values > 0])) > _LARGEST_STOCK:
                    once(
                        f"{self.tables[table].path}: {what} has a median of {median:,.0f}. "
                        "Biomass must be in kilotonnes, and numbers in billions, "
                        "unless you give a unit"
                    )
                for year in np.flatnonzero(values > 50 * median):
                    once(
                        f"{self.tables[table].path}: {what} of {self.years[year]} is over 50 times "
                        "the median. Check its units"
                    )

    def _catches(self) -> None:
        settings, table = self.settings, self.tables["catches"]
        given, factor = (
            np.zeros(self.data.catch.shape, int),
            (KILOTONNES | BILLIONS)[settings.catch_unit],
        )
        by_year: dict[tuple[int, int], bool] = {}
        for row in catch_rows(settings, table):
            season, quarter, month = self.calendar.quarter(row)
            shares = np.array(settings.catch_quarters) if quarter is None else np.eye(4)[quarter]
            shares, catch = factor * shares / shares.sum(), row.number("catch")
            bycatch = [row.number(name) if name in row.table.header else 0 for name in BYCATCH]
            if place := self.calendar.place(row, season):
                row.once("year", place, quarter, month)
                self.data.catch[place] += shares * catch
                self.data.bycatch[place] += np.outer(shares, bycatch)
                given[place][quarter] += 1
                if by_year.setdefault(place, quarter is None) != (quarter is None):
                    raise row.error("quarter", f"{season} is given both whole and by quarter")
        whole = 3 if "month" in table.header else 1
        for lacking, where in (
            ("has no row, so no catch, for", given == 0),
            ("lacks a month, which then has no catch, in", (given > 0) & (given < whole)),
        ):
            if gaps := self.calendar.spans(where):
                once(f"{table.path}: {lacking} {abridged(gaps, 4)}")
        absent = [name for name in BYCATCH if name not in table.header]
        if isinstance(settings, SardineSettings) and absent:
            once(f"{table.path}: has no column {' or '.join(absent)}, so none is caught")

    def _surveys(self) -> None:
        settings, data, table = self.settings, self.data, self.tables["surveys"]
        months = {name: each.month for name, each in settings.indices.items()}
        if isinstance(settings, LengthSettings):
            months["recruits"] = (settings.season_start + 5) % 12 + 1
        if isinstance(settings, AnchovySettings):
            months["eggs"] = settings.season_start
        for row in records(
            table, "year survey estimate cv", "component timing catch_before mean_weight"
        ):
            name = row.choice("survey", months)
            place = self.calendar.place(row, self.calendar.season_of(row, months[name]))
            if place is not None:
                row.once("year", name, place)
            if not row.has("estimate") or place is None:
                continue
            if (estimate := row.number("estimate", -np.inf)) <= 0:
                raise row.error(
                    "estimate", f"found {estimate:g}, which must be above 0. {LEAVE_OUT}"
                )
            index = {"eggs": data.eggs, "recruits": data.recruits}.get(name)
            if index is None:
                index = Index(*(each[list(months).index(name)] for each in data.biomass))
                estimate *= settings.indices[name].factor
            index.estimate[place], index.cv[place] = estimate, row.positive("cv", _LARGEST_CV)
            if name == "recruits":
                data.timing[place], data.catch_before[place] = (
                    row.number("timing", 0, 6),
                    row.number("catch_before"),
                )
            elif name == next(iter(months)) and row.has("mean_weight"):
                self.mean_weight[place] = row.positive("mean_weight")
        for name, cv in zip(settings.surveys, data.biomass.cv, strict=True):
            if not (surveyed := cv.any(axis=1)).all():
                once(
                    f"{table.path}: has no {name} estimate for {settings.areas[surveyed.argmin()]}"
                )
        if not any(each.cv.any() for each in (data.biomass, data.eggs, data.recruits)):
            raise InputError(f"{table.path}: has no estimate, so nothing sets the stock's size")
        if (seen := data.recruits.cv > 0).any():
            data.timing[~seen] = data.timing[seen].mean()


def read_landings(table: Table, years: range) -> dict[str, dict[int, float]]:
    """Sardine over anchovy in the catch. A row that lacks either has no logarithm."""
    ratios: dict[str, dict[int, float]] = {period: {} for period in PERIODS}
    query_codes(table, "anchovy bycatch")
    for row in records(table, "year period anchovy bycatch"):
        year, period = row.whole("year", years[1], years[-1]), row.choice("period", PERIODS)
        row.once("year", year, period)
        if (
            row.has("anchovy")
            and row.has("bycatch")
            and row.number("anchovy") * row.number("bycatch")
        ):
            ratios[period][year] = row.number("bycatch") / row.number("anchovy")
        else:
            once(f"{table.path}: rows with no anchovy or no bycatch are left out")
    for pair in itertools.pairwise(PERIODS):
        if len(ratios[pair[0]].keys() & ratios[pair[1]].keys()) < 3:
            raise InputError(
                f"{table.path}: needs three years with landings in both {' and '.join(pair)}"
            )
    return ratios
