"""From the dates in an assessment's tables to its seasons and quarters."""

import itertools

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.conditioning.equations.settings import AssessmentSettings, SardineSettings
from mse_pipeline.errors import InputError
from mse_pipeline.inputs import Record, Table, records

MOST_YEARS = 200
BYCATCH = ("bycatch_age_0", "bycatch_age_1")
_FEWEST_YEARS = 4
_LONGEST_GAP = 3


def catch_rows(settings: AssessmentSettings, table: Table) -> list[Record]:
    bycatch = " ".join(BYCATCH) * isinstance(settings, SardineSettings)
    return list(records(table, "year catch", f"quarter month component {bycatch}"))


class Calendar:
    """`years` stop at `until`, and `all_years` are those that rows may have."""

    def __init__(self, settings: AssessmentSettings, catches: Table, until: int | None) -> None:
        self.settings = settings
        self.all_years = range(
            settings.first_year, (settings.last_year or self._last_catch(catches)) + 1
        )
        self.years = range(settings.first_year, min(self.all_years.stop, (until or 9999) + 1))
        if not _FEWEST_YEARS <= len(self.years) <= len(self.all_years) <= MOST_YEARS:
            raise InputError(
                f"{catches.path}: gives {len(self.years)} years from first_year, "
                f"where {_FEWEST_YEARS} to {MOST_YEARS} are needed"
            )

    def _last_catch(self, table: Table) -> int:
        rows = {self.quarter(row)[0]: row for row in catch_rows(self.settings, table)}
        years = sorted(
            {self.settings.first_year, *(y for y in rows if y > self.settings.first_year)}
        )
        for before, year in itertools.pairwise(years):
            if year - before > _LONGEST_GAP + 1:
                raise rows[year].error(
                    "year",
                    f"{year} is out of range: it follows {before}. If it is right, set last_year",
                )
        return years[-1]

    def quarter(self, row: Record) -> tuple[int, int | None, int]:
        """The season, its quarter from 0 unless the row is for all of it, and any month."""
        if {"month", "quarter"} <= set(row.table.header):
            raise InputError(f"{row.table.path}: header: may have `quarter` or `month`, not both")
        if "month" in row.table.header:
            month = row.whole("month", 1, 12)
            season, passed = self.settings.season(row.whole("year"), month)
            return season, round(12 * passed) // 3, month
        by_quarter = "quarter" in row.table.header and row.has("quarter")
        return row.whole("year"), row.whole("quarter", 1, 4) - 1 if by_quarter else None, 0

    def season_of(self, row: Record, month: float) -> int:
        season, passed = self.settings.season(row.whole("year"), month)
        return season - (passed == 0 and not self.settings.counts_at_start)

    def place(self, row: Record, season: int) -> tuple[int, int] | None:
        """The area and the year as indices."""
        area = self.settings.areas.index(row.choice("component", self.settings.areas))
        if season not in self.all_years:
            span = f"{self.all_years[0]} to {self.all_years[-1]}"
            cause = f"the season {season} is out of range: the model has {span}"
            if season > self.all_years[-1] and not self.settings.last_year:
                cause += f". To use this row, give the catch that you expect in {season} too"
            raise row.error("year", cause)
        return (area, self.years.index(season)) if season in self.years else None

    def spans(self, marked: NDArray[np.bool_]) -> list[str]:
        """The marked quarters, by area, year and quarter, with like years in a row said once."""
        found, areas = [], self.settings.areas
        for area, by_year in zip(areas, marked.tolist(), strict=True):
            for quarters, run in itertools.groupby(
                zip(self.years, by_year, strict=True), lambda each: each[1]
            ):
                first, *_, last = [year for year, _ in run] * 2
                which = " and ".join(str(k) for k, each in enumerate(quarters, 1) if each)
                text = (
                    f"{first}"
                    + f"-{last}" * (last > first)
                    + f" quarter {which}" * (not all(quarters))
                )
                found += [text + f" ({area})" * (len(areas) > 1)] * any(quarters)
        return found
