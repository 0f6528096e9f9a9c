"""Copies of a stock side by side, each fished at its own multiple of the target F."""

from typing import TYPE_CHECKING

import numpy as np

from operating_models import tiles
from operating_models.declaration import Array, Declaration, Limit, Output
from operating_models.model import Values
from operating_models.population import PopulationTiles, TiledFuture, TiledPopulation
from operating_models.single_stock.cohorts import Cohorts, FleetLimits, Start
from operating_models.single_stock.equilibrium import YieldCurve
from operating_models.single_stock.stock import over
from operating_models.tiles import WIDTH, Tiles

if TYPE_CHECKING:
    from operating_models.single_stock.future import SingleFuture

_TOTALS = ("spawning_biomass", "recruits", "catch", "landings")


class ConstantFFuture(TiledFuture):
    """Managers see nothing of it. The F that is realised errs as the assessment does.

    As in EqSim, each copy starts from the age structure of its own F, with steady `recruits`.
    Without those, they are the unfished stock's. Each copy takes whole tiles.
    The catch and the landings leave out bycatch, as the F does.
    """

    def __init__(self, future: "SingleFuture", multiples: Array, recruits: float | None) -> None:
        self.future = future
        self.multiples = multiples
        self.draws = len(multiples) * tiles.padded(future.draws)
        totals = [out for out in future.declaration.outputs if out.name in _TOTALS]
        self.declaration = Declaration(
            parameters=(),
            limits=(Limit("target_f", "1/year", "Target F"),),
            outputs=tuple(Output(out.name, out.unit, out.description) for out in totals),
        )
        curve = YieldCurve(future.stock, future.parameters[0])
        steady = curve.unfished().recruits if recruits is None else recruits
        self.starts = []
        for f in multiples:
            per_recruit = curve.per_recruit(np.full(future.draws, f))
            spawners = per_recruit.spawning_biomass * steady
            parents = [spawners] * future.stock.lag
            self.starts.append(Start(per_recruit.numbers * steady, spawners, parents))

    def start(self) -> "_ConstantFPopulation":
        cohorts = Cohorts(self.future, self.starts)
        years = self.future.assessment_errors
        population = _ConstantFPopulation(self.declaration, years, self.draws, cohorts, None)
        population.multiples = self.multiples
        return population


class _ConstantFPopulation(TiledPopulation):
    multiples: Array

    def opening(self) -> Values:
        return {}

    def finish_year(self, limits: Values) -> Values:
        self.year += 1
        return self.truth | self.step("year_end", self._fish, limits)

    def on_request(self) -> Values:
        return {}

    def _fish(self, error: Array, block: PopulationTiles, seen: Tiles) -> None:
        realised = (self.multiples[:, None, None] * error).reshape(-1, WIDTH)
        realised *= block.limits["target_f"]
        cohorts: Cohorts = block.state
        cohorts.advance(FleetLimits(None, realised[:, None], np.ones((1, 1), bool)))
        for output in self.declaration.outputs:
            values = getattr(cohorts.out, output.name)
            if values.ndim > 2:
                values = over(cohorts.without_bycatch(values).swapaxes(0, 1))
            block.truth[output.name] = values
