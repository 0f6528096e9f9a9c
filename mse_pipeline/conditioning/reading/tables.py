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
from mse_pipeline.conditioning.reading.samples import (
    LengthReader,
    read_biology,
    read_catch_ages,
    read_survey_ages,
)
from mse_pipeline.conditioning.reading.seasons import BYCATCH, Calendar, catch_rows
from mse_pipeline.errors import InputError, abridged
from mse_pipeline.inputs import LEAVE_OUT, Table, once, query_codes, records
from operating_models.declaration import Array
from operating_models.south_africa.sardine_anchovy.parameters import PERIODS

_LARGEST_CV = 5
_MEASURED = (
    "estimate catch_before mean_weight catch bycatch_age_0 bycatch_age_1 number sampled "
    "weight catch_weight"
)
_LARGEST_STOCK = 3e4  # in kilotonnes or billions


class DataReader:
    """Reads the catches and surveys, and has the other tables read.

    With `until`, later rows are checked and then left out, for a retrospective run.
    """

    def __init__(
        self, settings: AssessmentSettings, tables: Mapping[str, Table], until: int | None
    ) -> None:
        self.settings = settings
        self.tables = tables
        self.calendar = Calendar(settings, tables["catches"], until)
        self.data = Observations.none(settings, self.calendar.years)
        self.mean_weight = np.zeros_like(self.data.condition)
        # These are views of the data, by the name that the table gives each survey.
        self.indices = dict(zip(settings.surveys, map(Index, *self.data.biomass), strict=True))
        self.indices |= {"eggs": self.data.eggs, "recruits": self.data.recruits}

    def read(self) -> Observations:
        """All the data as arrays."""
        settings = self.settings
        tables = self.tables
        for table in tables.values():
            query_codes(table, _MEASURED)
        self._catches(tables["catches"])
        self._surveys(tables["surveys"])
        self._refuse_placeholders(tables["catches"])
        if "survey_ages" in tables:
            read_survey_ages(self.calendar, tables["survey_ages"], self.data)
        if "catch_ages" in tables:
            read_catch_ages(self.calendar, tables["catch_ages"], self.data)
        if isinstance(settings, LengthSettings):
            LengthReader(settings, self.calendar, self.data).read(tables, self.mean_weight)
        if isinstance(settings, StockSettings):
            read_biology(settings, self.calendar.years, tables["biology"], self.data)
        for name, (estimate, cv) in self.indices.items():
            self._query_units(tables["surveys"], f"the {name} estimate", estimate * (cv > 0))
        self._query_units(tables["catches"], "the catch", self.data.catch.sum(axis=-1))
        return self.data

    def _refuse_placeholders(self, table: Table) -> None:
        """Rows of zeros for seasons to come would move the projection's start to a later year."""
        last = self.calendar.years[-1]
        if self.settings.last_year or last != self.calendar.all_years[-1]:
            return
        surveyed = any(index.cv[..., -1].any() for index in self.data.indices)
        if surveyed or self.data.catch[:, -1].any() or self.data.bycatch[:, -1].any():
            return
        rows = catch_rows(self.settings, table)
        raise next(row for row in rows if self.calendar.quarter(row)[0] == last).error(
            "catch",
            f"the last season, {last}, has only zeros and no survey. "
            "If its rows are placeholders, delete them. If they are real, set last_year",
        )

    def _query_units(self, table: Table, what: str, by_area: Array) -> None:
        """Warn of a series, or a value in it, that seems to be in another unit."""
        for values in by_area[by_area.any(axis=1)]:
            median = np.median(values[values > 0])
            if median > _LARGEST_STOCK:
                once(
                    f"{table.path}: {what} has a median of {median:,.0f}. Biomass must be in "
                    "kilotonnes, and numbers in billions, unless you give a unit"
                )
            for year in np.compress(values > 50 * median, self.calendar.years):
                once(f"{table.path}: {what} of {year} is over 50 times the median. Check its units")

    def _catches(self, table: Table) -> None:
        settings = self.settings
        factor = (KILOTONNES | BILLIONS)[settings.catch_unit]
        rows_given = np.zeros(self.data.catch.shape, int)
        is_whole_year: dict[tuple[int, int], bool] = {}
        for row in catch_rows(settings, table):
            season, quarter, month = self.calendar.quarter(row)
            shares = np.array(settings.catch_quarters) if quarter is None else np.eye(4)[quarter]
            shares = factor * shares / shares.sum()
            catch = row.number("catch")
            bycatch = [row.number(name) if name in table.header else 0 for name in BYCATCH]
            place = self.calendar.place(row, season)
            if place is None:
                continue
            row.once("year", place, quarter, month)
            if is_whole_year.setdefault(place, quarter is None) != (quarter is None):
                raise row.error("quarter", f"{season} is given both whole and by quarter")
            self.data.catch[place] += shares * catch
            self.data.bycatch[place] += np.outer(shares, bycatch)
            rows_given[place][slice(None) if quarter is None else quarter] += 1
        gaps = self.calendar.spans(rows_given == 0)
        if gaps:
            once(f"{table.path}: has no row, so no catch, for {abridged(gaps, 4)}")
        gaps = self.calendar.spans((rows_given > 0) & (rows_given < 3))
        if gaps and "month" in table.header:
            once(f"{table.path}: lacks a month, which then has no catch, in {abridged(gaps, 4)}")
        absent = [name for name in BYCATCH if name not in table.header]
        if isinstance(settings, SardineSettings) and absent:
            once(f"{table.path}: has no column {' or '.join(absent)}, so none is caught")

    def _surveys(self, table: Table) -> None:
        settings = self.settings
        data = self.data
        months = {name: survey.month for name, survey in settings.indices.items()}
        if isinstance(settings, LengthSettings):
            months["recruits"] = (settings.season_start + 5) % 12 + 1
        if isinstance(settings, AnchovySettings):
            months["eggs"] = settings.season_start
        optional = "component timing catch_before mean_weight"
        for row in records(table, "year survey estimate cv", optional):
            name = row.choice("survey", months)
            place = self.calendar.place(row, self.calendar.season_of(row, months[name]))
            if place is None:
                continue
            row.once("year", name, place)
            if not row.has("estimate"):
                continue
            estimate = row.number("estimate", -np.inf)
            if estimate <= 0:
                cause = f"found {estimate:g}, which must be above 0. {LEAVE_OUT}"
                raise row.error("estimate", cause)
            if name in settings.surveys:
                estimate *= settings.indices[name].factor
            self.indices[name].estimate[place] = estimate
            self.indices[name].cv[place] = row.positive("cv", _LARGEST_CV)
            if name == "recruits":
                data.timing[place] = row.number("timing", 0, 6)
                data.catch_before[place] = row.number("catch_before")
            elif name == settings.first_survey and row.has("mean_weight"):
                self.mean_weight[place] = row.positive("mean_weight")
        for name in settings.surveys:
            surveyed = self.indices[name].cv.any(axis=1)
            if not surveyed.all():
                area = settings.areas[surveyed.argmin()]
                once(f"{table.path}: has no {name} estimate for {area}")
        if not any(index.cv.any() for index in data.indices):
            raise InputError(f"{table.path}: has no estimate, so nothing sets the stock's size")
        seen = data.recruits.cv > 0
        if seen.any():
            data.timing[~seen] = data.timing[seen].mean()


def read_landings(table: Table, years: range) -> dict[str, dict[int, float]]:
    """The ratio of sardine to anchovy in the catch, by period and year, where both were landed."""
    ratios: dict[str, dict[int, float]] = {period: {} for period in PERIODS}
    query_codes(table, "anchovy bycatch")
    for row in records(table, "year period anchovy bycatch"):
        year = row.whole("year", years[1], years[-1])
        period = row.choice("period", PERIODS)
        row.once("year", year, period)
        has_both = row.has("anchovy") and row.has("bycatch")
        if has_both and row.number("anchovy") * row.number("bycatch") > 0:
            ratios[period][year] = row.number("bycatch") / row.number("anchovy")
        else:
            once(f"{table.path}: rows with no anchovy or no bycatch are left out")
    for first, second in itertools.pairwise(PERIODS):
        if len(ratios[first].keys() & ratios[second].keys()) < 3:
            raise InputError(
                f"{table.path}: needs three years with landings in both {first} and {second}"
            )
    return ratios
