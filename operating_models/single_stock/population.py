"""The population that the closed loop steps: limits go to its cohorts, and outputs come back."""

from typing import NamedTuple

import numpy as np

from operating_models import tiles
from operating_models.declaration import Array
from operating_models.model import Values
from operating_models.population import PopulationTiles, TiledPopulation
from operating_models.single_stock.cohorts import Cohorts
from operating_models.tiles import WIDTH, Tiles


class ObservationErrors(NamedTuple):
    """A year's estimates over the truth, in plain tiles."""

    survey: Array
    assessment: Array


class SinglePopulation(TiledPopulation):
    """Its state is `Cohorts`, and its years are `ObservationErrors`."""

    def opening(self) -> Values:
        return self.open_with(_observe_start)

    def finish_year(self, limits: Values) -> Values:
        self.year += 1
        ways = self.declaration.limits[0].ways
        way = next(way for way in ways if way.name in limits or way.elements[0] in limits)
        parts = 1 if way.name in limits else len(way.elements)
        return self.truth | self.step("year_end", _fish, limits, way.name, parts)

    def on_request(self) -> Values:
        shape = self.declaration.variables["numbers"].shape
        return self.requested(numbers=self.state.state.fished_numbers.reshape(-1, *shape, WIDTH))


def _observe_start(errors: ObservationErrors, block: PopulationTiles, seen: Tiles) -> None:
    """Surveys and assessments of years before the start see the starting state."""
    state = block.state.state
    spawners = tiles.of(block.state.future.at_start.spawners)
    _observe(errors, state.surveyed, state.numbers, spawners, seen)


def _fish(
    errors: ObservationErrors, block: PopulationTiles, seen: Tiles, way: str, parts: int
) -> None:
    """A year under the limit called `way`, which is given in so many `parts`."""
    cohorts: Cohorts = block.state
    out = cohorts.out
    limit = np.ascontiguousarray(block.limits[way][:, :parts])
    by_fleet = cohorts.advance(limit, sets_f=way == "target_f")
    for fields in (block.truth, seen):
        for name in _names(fields) & set(out._fields):
            fields[name] = getattr(out, name)
    # Where a rule set the other kind of limit, the model's own is what that came to.
    if way in _names(seen):
        seen[way] = by_fleet
    elif way == "target_f":
        seen["tac"] = out.catch
    else:
        seen["target_f"] = cohorts.overall_f_by_fleet()
    surveyed = cohorts.next_surveyed()
    _observe(errors, surveyed, cohorts.state.fished_numbers, out.spawning_biomass, seen)


def _observe(
    errors: ObservationErrors, surveyed: Array, numbers: Array, spawners: Array, seen: Tiles
) -> None:
    seen["survey"] = surveyed * errors.survey
    if "estimated_numbers" in _names(seen):
        estimate = numbers * errors.assessment[:, None]
        seen["estimated_numbers"] = estimate.reshape(seen["estimated_numbers"].shape)
        seen["estimated_spawning_biomass"] = spawners * errors.assessment


def _names(fields: Tiles) -> set[str]:
    return set(fields.dtype.names or ())
