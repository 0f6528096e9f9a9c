"""The model's options and declaration."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from operating_models.biology import components, movement
from operating_models.biology.components import AREA, SARDINE_AGE, ages
from operating_models.biology.forms import Form
from operating_models.biology.mortality import mortality_parameters
from operating_models.biology.recruitment import Recruitment
from operating_models.declaration import (
    POSITIVE,
    SHARE,
    Declaration,
    Limit,
    Output,
    Parameter,
    Quantity,
    Unchecked,
)
from operating_models.model import Conditions, Fault, Model, Parameters, Values
from operating_models.population import TiledFuture
from operating_models.south_africa.sardine_projection.population import (
    Movement,
    ProjectionFuture,
    selectivity_name,
)

_BY_AREA = (AREA,)
_OF_COMPONENT = (
    *components.stock_parameters(oldest=5),
    Parameter(
        "small_sardine_share", "1", "Age 0 that comes with each directed tonne", SHARE, default=0
    ),
)
_SELECTIVITY = {
    "given": Parameter(
        "selectivity", "1", "Selectivity, rescaled to a maximum of 1", dims=ages(0, 5)
    ),
    "logistic": Parameter(
        "logistic_selectivity", "1", "That of F4, which a fit hands over", dims=ages(0, 5)
    ),
}
_SURVEY_BIAS = Parameter("survey_bias", "1", "Median survey over true abundance", POSITIVE)
_MOVEMENT = {
    **movement.PARAMETERS,
    "recent_mean": movement.PARAMETERS["random"],
    "fixed": (
        Parameter(
            "movement", "1", "Share of west age 1 that moves south", SHARE, default=0.3, source="F3"
        ),
    ),
}
_SHARED = (
    *mortality_parameters("sardine", juvenile=1.0, adult=0.8),
    components.OLDER_MOVEMENT,
    components.SOUTH_SPAWNERS_TO_WEST,
    components.SARDINE_UPTAKE,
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
    Limit(
        "sardine_tac",
        "kt",
        "Directed catch, with the bycatch of large sardine",
        dims=_BY_AREA,
        catch="sardine_directed_catch",
    ),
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
    resample_together: bool = False
    """Both components' recruits are taken from the same past year."""
    movement: Movement = "fixed"
    """One share; the mean of past shares, or any of them; or rising with south over west."""
    selectivity: Literal["given", "logistic"] = "given"
    """Which parameter holds it: `<area>_selectivity`, or `<area>_logistic_selectivity`."""
    biomass: Literal["true", "as_surveyed"] = "true"
    """Whether `sardine_biomass` is multiplied by the survey's bias, as in D13."""

    @model_validator(mode="after")
    def _both_resample(self) -> Self:
        forms = {self.west_recruitment, self.south_recruitment}
        if self.resample_together and forms != {"resample"}:
            raise ValueError('resample_together needs the form "resample" on both coasts')
        return self

    def recruitment(self) -> dict[str, Recruitment]:
        """Each component's recruitment."""
        leader = "west_" if self.resample_together else ""
        return {
            area: Recruitment(
                f"{area}_", getattr(self, f"{area}_recruitment"), area in self.mean_curves, leader
            )
            for area in ("west", "south")
        }

    def declare(self) -> Declaration:
        own = [*_OF_COMPONENT, _SELECTIVITY[self.selectivity]]
        if self.biomass == "as_surveyed":
            own.append(_SURVEY_BIAS)
        parameters: list[Parameter] = []
        unchecked: list[Unchecked] = []
        for area, recruitment in self.recruitment().items():
            parameters += [parameter.prefixed(f"{area}_") for parameter in own]
            parameters += recruitment.parameters()
            unchecked += recruitment.unchecked(f"sardine_effective_spawning_biomass[{area}]")
        parameters += [*_MOVEMENT[self.movement], *_SHARED]
        return Declaration(
            tuple(parameters),
            _LIMITS,
            _OUTPUTS,
            references=(_FIRST_SPAWNERS,),
            unchecked=tuple(unchecked),
        )

    def faults(self, parameters: Parameters) -> Iterator[Fault]:
        if self.resample_together:
            yield from _unpaired(parameters)
        for area, recruitment in self.recruitment().items():
            yield from recruitment.faults(parameters)
            name = selectivity_name(area, parameters)
            selectivity = parameters[name]
            weight = parameters[f"{area}_weight"]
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

    def future(self, conditions: Conditions) -> TiledFuture:
        return ProjectionFuture(self.recruitment(), self.movement, self.declare(), conditions)


def _unpaired(p: Parameters) -> Iterator[Fault]:
    """What would let the two components take different years."""
    together = "to resample the components together"
    unlike = np.bool_(len(p["south_recent_recruits"]) != len(p["west_recent_recruits"]))
    yield Fault("south_recent_recruits", unlike, f"needs the west's years, {together}")
    west, south = (p[f"{area}_resample_correlation"] for area in AREA.labels)
    yield Fault("south_resample_correlation", west != south, f"must be the west's, {together}")
    if west.any():
        apart = p["west_recruitment_residual"] != p["south_recruitment_residual"]
        yield Fault("south_recruitment_residual", apart, f"must be the west's, {together}")
        if ("west_initial_recruits" in p) != ("south_initial_recruits" in p):
            needed = "needs initial_recruits for both components or neither"
            yield Fault("west_resample_correlation", west != 0, f"{needed}, {together}")
