"""From the dates in an assessment's tables to its seasons and quarters."""

import itertools

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.conditioning.equations.settings import AssessmentSettings, SardineSettings
from mse_pipeline.errors import InputError
from mse_pipeline.inputs import Record, Table, records

_MOST_YEARS = 200
BYCATCH = ("bycatch_age_0", "bycatch_age_1")
FEWEST_YEARS = 4
_LONGEST_GAP = 3


def catch_rows(settings: AssessmentSettings, table: Table) -> list[Record]:
    """The rows of the table of catches."""
    bycatch = " ".join(BYCATCH) if isinstance(settings, SardineSettings) else ""
    return list(records(table, "year catch", f"quarter month component {bycatch}"))


class Calendar:
    """Places rows in time. The fit's `years` stop at `until`, but rows may have `all_years`."""

    def __init__(self, settings: AssessmentSettings, catches: Table, until: int | None) -> None:
        self.settings = settings
        last = settings.last_year or self._last_catch(catches)
        self.all_years = range(settings.first_year, last + 1)
        self.years = range(settings.first_year, min(last, until or last) + 1)
        if not FEWEST_YEARS <= len(self.years) <= len(self.all_years) <= _MOST_YEARS:
            raise InputError(
                f"{catches.path}: gives {len(self.years)} years from first_year, "
                f"where {FEWEST_YEARS} to {_MOST_YEARS} are needed"
            )

    def _last_catch(self, table: Table) -> int:
        rows = {self.quarter(row)[0]: row for row in catch_rows(self.settings, table)}
        first = self.settings.first_year
        years = [first, *sorted(year for year in rows if year > first)]
        for before, year in itertools.pairwise(years):
            if year - before > _LONGEST_GAP + 1:
                raise rows[year].error(
                    "year",
                    f"{year} is out of range: it follows {before}. If it is right, set last_year",
                )
        return years[-1]

    def quarter(self, row: Record) -> tuple[int, int | None, int]:
        """A row's season, its quarter from 0 (None for the whole season), and its month or 0."""
        if {"month", "quarter"} <= set(row.table.header):
            raise InputError(f"{row.table.path}: header: may have `quarter` or `month`, not both")
        if "month" in row.table.header:
            month = row.whole("month", 1, 12)
            season, passed = self.settings.season(row.whole("year"), month)
            return season, round(12 * passed) // 3, month
        if "quarter" in row.table.header and row.has("quarter"):
            return row.whole("year"), row.whole("quarter", 1, 4) - 1, 0
        return row.whole("year"), None, 0

    def season_of(self, row: Record, month: float) -> int:
        """The season of a survey that is made in this month of the row's year."""
        season, passed = self.settings.season(row.whole("year"), month)
        return season - 1 if passed == 0 and not self.settings.counts_at_start else season

    def place(self, row: Record, season: int) -> tuple[int, int] | None:
        """A row's area and season as indices, or None if it comes after `until`."""
        area = self.settings.areas.index(row.choice("component", self.settings.areas))
        if season not in self.all_years:
            span = f"{self.all_years[0]} to {self.all_years[-1]}"
            cause = f"the season {season} is out of range: the model has {span}"
            if season > self.all_years[-1] and not self.settings.last_year:
                cause += f". To use this row, give the catch that you expect in {season} too"
            raise row.error("year", cause)
        return (area, self.years.index(season)) if season in self.years else None

    def spans(self, marked: NDArray[np.bool_]) -> list[str]:
        """Say which quarters are marked, given by area, year and quarter. Like years are joined."""
        areas = self.settings.areas
        spans = []
        for area, by_year in zip(areas, marked.tolist(), strict=True):
            rows = zip(self.years, by_year, strict=True)
            for quarters, run in itertools.groupby(rows, lambda row: row[1]):
                if not any(quarters):
                    continue
                years = [year for year, _ in run]
                text = f"{years[0]}-{years[-1]}" if len(years) > 1 else str(years[0])
                if not all(quarters):
                    text += " quarter " + " and ".join(map(str, np.flatnonzero(quarters) + 1))
                spans.append(f"{text} ({area})" if len(areas) > 1 else text)
        return spans
