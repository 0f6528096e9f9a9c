"""The conditions of each year, and the population that steps through them."""

from collections.abc import Mapping

import numpy as np

from operating_models import tiles
from operating_models.biology import components
from operating_models.biology.mortality import Mortality, annual_mortality, for_each_year
from operating_models.biology.recruitment import Recruitment
from operating_models.declaration import Declaration
from operating_models.model import Conditions, Parameters, Values
from operating_models.population import TiledPopulation
from operating_models.sardine_projection import kernels
from operating_models.tiles import Tiles

AREAS = ("west", "south")
_SHARED = ("movement", "older_movement", "south_spawners_to_west", "catch_cap", "bycatch_cap")


class ProjectionFuture:
    def __init__(
        self,
        recruitment: Mapping[str, Recruitment],
        declaration: Declaration,
        conditions: Conditions,
    ) -> None:
        self.declaration = declaration
        p = conditions.parameters[0]
        spawners, numbers, deviations = components.first_spawners(AREAS, p), [], []
        for area in AREAS:
            recruits, residual = recruitment[area].first_recruits(conditions, area, spawners[area])
            numbers.append(np.vstack([recruits, p[f"{area}_numbers"]]))
            deviations.append(recruitment[area].projected(conditions, area, residual))
        self.numbers = np.array(numbers)

        def estimates(p: Parameters) -> Tiles:
            curves = np.array([recruitment[area].coefficients(p) for area in AREAS])
            return tiles.pack_constants(curve=curves)

        self.years = [
            kernels.Year(*parts, tuple(recruitment[area].code for area in AREAS))
            for parts in zip(
                conditions.derive(_biology),
                for_each_year(_survival, annual_mortality("sardine", conditions)),
                conditions.derive(estimates),
                conditions.derive(lambda p: tiles.pack_constants(**{n: p[n] for n in _SHARED})),
                [tiles.pack(recruitment=np.array(each)) for each in zip(*deviations, strict=True)],
                strict=True,
            )
        ]

    def start(self) -> "ProjectionPopulation":
        return ProjectionPopulation(self)


def _biology(p: Parameters) -> Tiles:
    weight = np.array([p[f"{area}_weight"] for area in AREAS])
    selectivity = np.array([p[f"{area}_selectivity"] for area in AREAS])
    return tiles.pack_constants(
        weight=weight,
        spawning_weight=np.array([components.spawning_weight(area, p) for area in AREAS]),
        catch_weight=(weight + weight[:, [1, 2, 3, 4, 5, 5]]) / 2,  # F5
        selectivity=selectivity / selectivity.max(axis=1, keepdims=True),
    )


def _survival(rates: Mortality) -> Tiles:
    """Over half a year, at age 0 and at older ages."""
    return tiles.pack_constants(half_year=np.exp(np.array(rates) / -2))


class ProjectionPopulation(TiledPopulation):
    def __init__(self, future: ProjectionFuture) -> None:
        work = tiles.blank(1, alive=(6,), selected=(6,), wanted=(), supplied=())
        state = tiles.pack(numbers=future.numbers)
        super().__init__(future.declaration, future.years, future.numbers.shape[-1], state, work)

    def opening(self) -> Values:
        return self.open_with(kernels.weigh_first)

    def finish_year(self, limits: Values) -> Values:
        self.year += 1
        return self.truth | self.step("year_end", kernels.project_year, limits)

    def on_request(self) -> Values:
        return self.requested(sardine_numbers=self.state["numbers"])
