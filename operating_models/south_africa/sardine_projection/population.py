"""The conditions of each year, and the population that steps through them."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from operating_models import tiles
from operating_models.biology import components
from operating_models.biology.bins import mean
from operating_models.biology.mortality import Mortality, annual_mortality, for_each_year
from operating_models.biology.movement import movement_luck
from operating_models.biology.recruitment import Recruitment
from operating_models.declaration import Array, Declaration
from operating_models.model import Conditions, Parameters, Values
from operating_models.population import TiledFuture, TiledPopulation
from operating_models.south_africa.sardine_projection import kernels
from operating_models.tiles import Tiles

AREAS = ("west", "south")
_SHARED = (
    *("movement_ceiling", "movement_slope", "older_movement", "south_spawners_to_west"),
    *("catch_cap", "bycatch_cap", "sardine_uptake"),
)
Movement = Literal["fixed", "recent_mean", "random", "biomass"]


class ProjectionFuture(TiledFuture):
    """The starting numbers, and each year's conditions."""

    def __init__(
        self,
        recruitment: Mapping[str, Recruitment],
        movement: Movement,
        declaration: Declaration,
        conditions: Conditions,
    ) -> None:
        self.declaration = declaration
        p = conditions.parameters[0]
        spawners = components.first_spawners(AREAS, p)
        numbers = []
        projected = []
        for area, form in recruitment.items():
            stream = form.leader.rstrip("_") or area
            recruits, residual = form.first_recruits(conditions, stream, spawners[area])
            numbers.append(np.vstack([recruits, p[f"{area}_numbers"]]))
            projected.append(form.projected(conditions, stream, residual))
        self.numbers = np.array(numbers)
        deviations = zip(*(coast.deviations for coast in projected), strict=True)
        luck = [
            tiles.pack(recruitment=np.array(by_area), movement=moving)
            for by_area, moving in zip(deviations, _movement(movement, conditions), strict=True)
        ]
        forms = tuple(form.code for form in recruitment.values())
        self.years = [
            kernels.ProjectionYear(*parts, forms, movement == "biomass")
            for parts in zip(
                conditions.derive(_biology),
                for_each_year(_survival, annual_mortality("sardine", conditions)),
                conditions.derive(_shared),
                luck,
                zip(*(coast.curves for coast in projected), strict=True),
                strict=True,
            )
        ]

    def start(self) -> "ProjectionPopulation":
        return ProjectionPopulation(self)


def _movement(kind: Movement, conditions: Conditions) -> list[Array]:
    if kind in ("random", "biomass"):
        return movement_luck(conditions, kind == "biomass")
    return conditions.derive(
        lambda p: p["movement"] if kind == "fixed" else mean(p["past_movement"])
    )


def _shared(p: Parameters) -> Tiles:
    unused = np.zeros_like(p["catch_cap"])
    return tiles.pack_constants(**{name: p.get(name, unused) for name in _SHARED})


def selectivity_name(area: str, p: Parameters) -> str:
    """The name of the area's selectivity, of the two that the options choose between."""
    name = f"{area}_selectivity"
    return name if name in p else f"{area}_logistic_selectivity"


def _biology(p: Parameters) -> Tiles:
    weight = np.array([p[f"{area}_weight"] for area in AREAS])
    selectivity = np.array([p[selectivity_name(area, p)] for area in AREAS])
    return tiles.pack_constants(
        weight=weight,
        bias=np.array([p.get(f"{area}_survey_bias", np.ones_like(weight[0, 0])) for area in AREAS]),
        small_sardine_share=np.array([p[f"{area}_small_sardine_share"] for area in AREAS]),
        spawning_weight=np.array([components.spawning_weight(area, p) for area in AREAS]),
        catch_weight=(weight + weight[:, [1, 2, 3, 4, 5, 5]]) / 2,  # F5
        selectivity=selectivity / selectivity.max(axis=1, keepdims=True),
    )


def _survival(rates: Mortality) -> Tiles:
    """Over half a year, at age 0 and at older ages."""
    return tiles.pack_constants(half_year=np.exp(np.array(rates) / -2))


class ProjectionPopulation(TiledPopulation):
    """West and south sardine, with no revision in mid-season."""

    def __init__(self, future: ProjectionFuture) -> None:
        rows = dict.fromkeys(("fished", "small", "within_cap", "wanted", "supplied", "moving"), ())
        work = tiles.blank(1, alive=(6,), selected=(6,), **rows)
        state = tiles.pack(numbers=future.numbers, biomass=np.zeros_like(future.numbers[:, 0]))
        super().__init__(future.declaration, future.years, future.numbers.shape[-1], state, work)

    def opening(self) -> Values:
        return self.open_with(kernels.weigh_first)

    def finish_year(self, limits: Values) -> Values:
        self.year += 1
        return self.truth | self.step("year_end", kernels.project_year, limits)

    def on_request(self) -> Values:
        return self.requested(sardine_numbers=self.state["numbers"])
