"""The model's options and declaration."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from operating_models.biology import components
from operating_models.biology.components import AREA, SARDINE_AGE, ages
from operating_models.biology.mortality import mortality_parameters
from operating_models.biology.recruitment import Form, Recruitment
from operating_models.declaration import SHARE, Declaration, Limit, Output, Parameter, Quantity
from operating_models.model import Conditions, Fault, Future, Model, Parameters, Values
from operating_models.sardine_projection.population import ProjectionFuture

_BY_AREA = (AREA,)
_OF_COMPONENT = (
    *components.stock_parameters(oldest=5),
    Parameter("selectivity", "1", "Selectivity, rescaled to a maximum of 1", dims=ages(0, 5)),
)
_SHARED = (
    *mortality_parameters("sardine", juvenile=1.0, adult=0.8),
    Parameter(
        "movement", "1", "Share of west age 1 that moves south", SHARE, default=0.3, source="F3"
    ),
    components.OLDER_MOVEMENT,
    components.SOUTH_SPAWNERS_TO_WEST,
    Parameter(
        "catch_cap",
        "1",
        "Largest share of an age in the directed catch",
        SHARE,
        default=0.95,
        source="F7",
    ),
    Parameter(
        "bycatch_cap",
        "1",
        "Largest share of ages 0 and 1 in the bycatch",
        SHARE,
        default=1,
        source="F7",
    ),
)
_LIMITS = (
    Limit("sardine_tac", "kt", "Directed catch, with the bycatch of large sardine", dims=_BY_AREA),
    Limit("bycatch_allowance", "kt", "Bycatch of small sardine", dims=_BY_AREA),
)
_OUTPUTS = (
    *components.SARDINE_OUTPUTS,
    Output("sardine_catch", "kt", "All sardine caught", dims=_BY_AREA, seen="year_end"),
    Output("sardine_directed_catch", "kt", "Directed catch", dims=_BY_AREA, seen="year_end"),
    Output(
        "small_sardine_bycatch", "kt", "Bycatch of small sardine", dims=_BY_AREA, seen="year_end"
    ),
    Output("sardine_shortfall", "kt", "Directed catch that could not be taken", dims=_BY_AREA),
    Output("bycatch_shortfall", "kt", "Bycatch that could not be taken", dims=_BY_AREA),
    Output(
        "sardine_numbers",
        "billion",
        "Numbers in November",
        dims=(AREA, SARDINE_AGE),
        on_request=True,
    ),
)
_FIRST_SPAWNERS = Quantity(
    "initial_effective_spawning_biomass", "kt", "In the starting November", dims=_BY_AREA
)


class SardineProjection(Model):
    """West and south sardine under given catches, with recruitment like that of recent years."""

    name: ClassVar[str] = "sardine_projection"
    default_start_year: ClassVar[int] = 2020

    west_recruitment: Form = "resample"
    """The west component's form of recruitment."""
    south_recruitment: Form = "resample"
    """The south component's."""
    mean_curves: tuple[Literal["west", "south"], ...] = ()
    """Components whose curve gives mean recruitment, not the median."""

    def recruitment(self) -> dict[str, Recruitment]:
        return {
            area: Recruitment(
                f"{area}_", getattr(self, f"{area}_recruitment"), area in self.mean_curves
            )
            for area in ("west", "south")
        }

    def declare(self) -> Declaration:
        parameters = [
            each
            for area, recruitment in self.recruitment().items()
            for each in (
                *(p.prefixed(f"{area}_") for p in _OF_COMPONENT),
                *recruitment.parameters(),
            )
        ]
        return Declaration(
            (*parameters, *_SHARED), _LIMITS, _OUTPUTS, references=(_FIRST_SPAWNERS,)
        )

    def faults(self, parameters: Parameters) -> Iterator[Fault]:
        for area in self.recruitment():
            name = f"{area}_selectivity"
            selectivity, weight = parameters[name], parameters[f"{area}_weight"]
            yield Fault(name, selectivity[-1] == 0, "must be above 0 at the oldest age")
            falls = (np.diff(selectivity, axis=0) < 0).any(axis=0)
            yield Fault(
                name, falls, "must not fall with age, as the spill-over starts from the oldest"
            )
            yield Fault(
                f"{area}_weight", (weight[1:] == 0).any(axis=0), "must be above 0 from age 1"
            )
            yield components.weight_fault(area, parameters)

    def references(self, parameters: Parameters) -> Values:
        spawners = components.first_spawners(("west", "south"), parameters)
        return dict(zip(_FIRST_SPAWNERS.elements, spawners.values(), strict=True))

    def future(self, conditions: Conditions) -> Future:
        return ProjectionFuture(self.recruitment(), self.declare(), conditions)
