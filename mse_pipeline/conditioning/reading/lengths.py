"""An assessment's samples at length."""

from collections.abc import Mapping

import numpy as np

from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.settings import (
    Composition,
    LengthSettings,
    SardineSettings,
    within,
)
from mse_pipeline.conditioning.reading.seasons import Calendar
from mse_pipeline.errors import InputError, abridged
from mse_pipeline.inputs import Record, Table, once, records
from operating_models.declaration import Array


class Lengths:
    def __init__(
        self,
        settings: LengthSettings,
        calendar: Calendar,
        tables: Mapping[str, Table],
        data: Observations,
    ) -> None:
        self.settings, self.calendar, self.tables, self.data = settings, calendar, tables, data
        self.classes, self.years = settings.classes, calendar.years

    def read(self, mean_weight: Array) -> None:
        """Into `data`. `mean_weight` is the first survey's, by area and year."""
        if "survey_lengths" in self.tables:
            self._survey_lengths(mean_weight)
        if "catch_lengths" in self.tables:
            self._catch_lengths()
        if "prevalence" in self.tables:
            self._prevalence()
        unused = (mean_weight > 0) & ~self.data.survey_lengths[0].any(axis=-1)
        if self.settings.annual_weight and unused.any():
            years = abridged(self.years[k] for k in np.flatnonzero(unused.any(axis=0)))
            once(f"{self.tables['surveys'].path}: no lengths, so mean_weight is unused, in {years}")

    def _class(self, row: Record) -> int:
        length = row.number("length")
        if not (found := np.flatnonzero(np.abs(self.classes - length) < 1e-6)).size:
            first, last, width = self.settings.lengths
            raise row.error(
                "length", f"{length:g} is off the grid: {first:g} to {last:g} by {width:g}"
            )
        return int(found[0])

    def _survey_lengths(self, mean_weight: Array) -> None:
        settings, table = self.settings, self.tables["survey_lengths"]
        counts = np.zeros((*self.data.survey_lengths.shape[:-1], len(self.classes)))
        for row in records(table, "year length number", "survey component"):
            name, length, number = (
                row.choice("survey", settings.surveys),
                self._class(row),
                row.number("number"),
            )
            if place := self.calendar.place(
                row, self.calendar.season_of(row, settings.indices[name].month)
            ):
                row.once("length", name, place, length)
                counts[list(settings.surveys).index(name), *place, length] = number
        self.data.survey_lengths[:] = self._shares(table, counts, settings.survey_lengths)
        weights = (
            settings.weight[0] * (self.classes + settings.lengths[2] / 2) ** settings.weight[1]
        )
        if settings.annual_weight and (known := (mean_weight > 0) & counts[0].any(axis=-1)).any():
            ratio = (
                mean_weight[known] * counts[0][known].sum(axis=-1) / (counts[0][known] @ weights)
            )
            if (odd := (ratio < 0.2) | (ratio > 5)).any():
                year = self.years[np.argwhere(known)[odd.argmax()][1]]
                raise InputError(
                    f"{self.tables['surveys'].path}: mean_weight in {year} is {ratio[odd][0]:.3g} "
                    "times what its lengths imply. Is it in grams?"
                )
            self.data.condition[known] = ratio

    def _catch_lengths(self) -> None:
        table = self.tables["catch_lengths"]
        counts = np.zeros((*self.data.catch.shape, len(self.classes)))
        for row in records(table, "year length number", "quarter month component"):
            (season, quarter, month), length, number = (
                self.calendar.quarter(row),
                self._class(row),
                row.number("number"),
            )
            if quarter is None:
                if "quarter" in table.header:
                    raise row.error("quarter", "found nothing, but lengths need their quarter")
                raise InputError(f"{table.path}: header: needs a column `quarter` or `month`")
            if place := self.calendar.place(row, season):
                row.once("length", place, quarter, month, length)
                counts[*place, quarter, length] += number
        self.data.catch_lengths[:] = self._shares(table, counts, self.settings.catch_lengths)

    def _shares(self, table: Table, counts: Array, composition: Composition) -> Array:
        grouped = counts @ composition.groups(self.classes)
        if (outside := counts[..., ~within(self.classes, composition.range)].sum()) > 0:
            once(
                f"{table.path}: {outside / counts.sum():.2%} of the fish are outside "
                f"{list(composition.range)} cm, and are left out"
            )
        return np.asarray(grouped / np.maximum(grouped.sum(axis=-1, keepdims=True), 1e-300))

    def _prevalence(self) -> None:
        table, settings = self.tables["prevalence"], self.settings
        if not isinstance(settings, SardineSettings):
            raise InputError(f"{table.path}: only the sardine model takes prevalence")
        if settings.components == 1:
            return
        for row in records(table, "year component length sampled infected"):
            length, sampled, infected = (
                self._class(row),
                row.whole("sampled", high=10**9),
                row.whole("infected", high=10**9),
            )
            if infected > sampled:
                raise row.error("infected", f"found {infected}, but only {sampled} were sampled")
            if (
                season := self.calendar.season_of(row, settings.season_start)
            ) < settings.infection_from:
                raise row.error(
                    "year", f"{season} is out of range: infection_from is {settings.infection_from}"
                )
            if (place := self.calendar.place(row, season)) and settings.prevalence:
                row.once("length", place, length)
                if within(self.classes, settings.prevalence_lengths)[length]:
                    self.data.sampled[*place, length], self.data.infected[*place, length] = (
                        sampled,
                        infected,
                    )
                else:
                    once(f"{table.path}: lengths outside prevalence_lengths are left out")
