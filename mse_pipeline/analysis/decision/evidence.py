"""A store's statistics, each replicate's part in them, and the goal by which to judge them."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.errors import InputError, Place, RunError, unknown
from mse_pipeline.inputs import TomlTable, parse_toml, read_toml, validated
from mse_pipeline.statistics import WEIGHTED, WORDING, Declared, Estimate, estimated, summarise
from mse_pipeline.store import Failure, Location, Store, VerifiedStore, schema, store_status
from mse_pipeline.study import (
    Goal,
    ScenarioTable,
    Sets,
    TuningTable,
    other_weights,
    read_goal,
    scenario_sets,
    scenarios_in,
    stored_statistic,
)
from operating_models.declaration import Array

Mixture = Mapping[int, float]
"""Scenarios by their places, with their positive weights."""


class Evidence:
    """Arrays are by scenario and procedure. After the scenarios comes a row across them all."""

    def __init__(self, store: Store, study: str | Path | None = None, incomplete: bool = False):
        """`study` is a file whose `[tuning]` takes the place of the stored one."""
        self.location = location = Location.of(store)
        self.store = VerifiedStore(location, incomplete)
        self.attrs, self.status = location.attributes(), store_status(location)
        if self.status.labels_damaged:
            raise RunError(f"{location}: a file of its labels is damaged. `mse run` mends it")
        if not self.status.finished and not incomplete:
            raise RunError(
                f"{location}: is not finished. `mse run` resumes it; "
                "`mse report --incomplete` reports on what there is"
            )
        self.scenarios: list[str] = self.store.values("scenario").tolist()
        self.procedures: list[str] = self.store.values("procedure").tolist()
        self.rows = [*self.scenarios, WEIGHTED]
        self.weights: Array = self.store.values("weight")
        self.years: list[int] = self.store.values("year").tolist()
        self.draws = self.store.shape("draw")[0]
        self.declared = {
            name: stored_statistic(name, self.store.attrs(f"statistics/{name}"), self.years[0])
            for name in json.loads(self.attrs["statistics"])
        }
        if not self.declared:
            raise InputError(f"{location}: its study declares no statistics to report")
        self._readers: dict[str, Callable[[int], NDArray[Any]]] = {}
        self.failures = self.status.failures + self._unfinished()
        self.gaps = np.zeros((len(self.scenarios), len(self.procedures)), bool)
        places = {name: k for k, name in enumerate(self.procedures)}
        for each in self.failures:
            self.gaps[self.scenarios.index(each.scenario), places[each.procedure]] = True
        found = {name: self._summary(each) for name, each in self.declared.items()}
        self.values = {name: each[0] for name, each in found.items()}
        self.errors = {name: each[1] for name, each in found.items()}
        self.study = parse_toml(self.attrs["study"])
        self.limits_from = study and Path(study).name
        self.goal = self._goal(study)

    @cached_property
    def tables(self) -> dict[str, ScenarioTable]:
        return scenarios_in(self.study, Place("the store's study"))

    @property
    def base(self) -> int:
        return self.scenarios.index("base") if "base" in self.scenarios else 0

    def procedure(self, name: str) -> int:
        if name not in self.procedures:
            raise InputError(f"{self.location}: {unknown('procedure', name, self.procedures)}")
        return self.procedures.index(name)

    def mixture(self, row: int) -> Mixture:
        if row < len(self.scenarios):
            return {row: 1.0}
        return {k: float(weight) for k, weight in enumerate(self.weights) if weight}

    def lacking(self, name: str) -> NDArray[np.bool_]:
        """Where a statistic has no value for want of replicates, its own or its baseline's."""
        gaps = np.vstack([self.gaps, self.gaps[self.weights > 0].any(axis=0)])
        if baseline := self.declared[name].baseline:
            return np.asarray(gaps | gaps[:, [self.procedures.index(baseline)]])
        return gaps

    def measures(self, name: str, procedure: int) -> NDArray[Any]:
        """By scenario and draw. Only the last statistic's are held."""
        if name not in self._readers:
            self._readers.clear()
            self._readers[name] = self.store.by_procedure(schema.measure_path(name))
        return self._readers[name](procedure)

    def estimates(
        self, name: str, procedure: int, mixtures: list[Mixture], draws: NDArray[Any] | None = None
    ) -> list[Estimate]:
        """From all the draws, or from these. One that lacks a replicate is NaN."""
        declared, unknown = self.declared[name], Estimate(np.nan, np.full(self.draws, np.nan))

        def own(column: int) -> list[Estimate]:
            values = self.measures(name, column)
            values = values if draws is None else values.take(draws, axis=1)
            return [
                unknown
                if self.gaps[[*each], column].any()
                else estimated(declared, values[[*each]], np.array([*each.values()]))
                for each in mixtures
            ]

        if declared.baseline is None:
            return own(procedure)
        divisors = own(self.procedures.index(declared.baseline))
        return list(map(Estimate.over, own(procedure), divisors))

    def by_row(self, name: str, procedure: int) -> list[Estimate]:
        return self.estimates(name, procedure, list(map(self.mixture, range(len(self.rows)))))

    def _unfinished(self) -> list[Failure]:
        missing = {(block.scenario, p) for block in self.status.missing for p in block.procedures}
        return [
            Failure(self.scenarios[s], self.procedures[p], "not finished")
            for s, p in sorted(missing)
        ]

    def _summary(self, declared: Declared) -> Array:
        if not self.status.finished:
            read = self.store.by_procedure(schema.measure_path(declared.name))
            return summarise(declared, read, self.procedures, self.weights, self.gaps)
        groups = "statistics", "weighted_statistics"
        return np.array(
            [
                np.vstack([self.store.values(f"{group}/{declared.name}{end}") for group in groups])
                for end in ("", "_se")
            ]
        )

    def _goal(self, study: str | Path | None) -> Goal | None:
        table = self.study if study is None else read_toml(Path(study))[1]
        place = Place(study or "the store's study")
        if "tuning" not in table:
            if study is not None:
                raise place.error("has no [tuning] table to judge by")
            return None
        tuning = validated(TuningTable, table["tuning"], place / "tuning")
        given = validated(Sets, {"scenario_sets": table.get("scenario_sets", {})}, place)
        sets = scenario_sets(given.scenario_sets, self.scenarios, place / "scenario_sets")
        known = self.study.get("statistics", {})
        goal = read_goal(tuning, known, self.scenarios, place / "tuning", sets)
        names = {*goal.objectives, *(each.name for each in goal.requirements)}
        if study is not None:
            self._require_the_same(table, names, goal, place)
        # A shortened run may have left out a statistic that the goal needs.
        return goal if names <= self.declared.keys() else None

    def _require_the_same(
        self, table: TomlTable, names: set[str], goal: Goal, place: Place
    ) -> None:
        """Another file's limits mean nothing if its statistics or weights are not the store's."""
        cause = (
            "is not the store's. Run that study, as only its limits can be applied to this store"
        )
        wording = dict.fromkeys(WORDING)
        for name in sorted(names):
            stored = self.study["statistics"][name]
            given = table.get("statistics", {}).get(name, stored)
            if not isinstance(given, dict) or given | wording != stored | wording:
                raise (place / "statistics" / name).error(cause)
        other = other_weights(table, dict(zip(self.scenarios, self.weights, strict=True)))
        if other and (goal.scenario == WEIGHTED or goal.binding_in(WEIGHTED)):
            raise (place / "scenarios" / other[0] / "weight").error(cause)
