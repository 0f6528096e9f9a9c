"""The model's options and declaration."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from operating_models.biology import growth
from operating_models.biology.mortality import RATE
from operating_models.biology.recruitment import DEVIATION, Form, Recruitment
from operating_models.declaration import (
    CORRELATION,
    POSITIVE,
    SHARE,
    Declaration,
    Dimension,
    Limit,
    Output,
    Parameter,
    Range,
)
from operating_models.model import Conditions, Fault, Future, Model, Parameters, Values
from operating_models.single_stock import equilibrium
from operating_models.single_stock.population import SingleFuture
from operating_models.single_stock.stock import Stock


class SingleStock(Model):
    """Any one stock by age, with Baranov catches by one or more fleets and a survey index."""

    name: ClassVar[str] = "single_stock"
    default_start_year: ClassVar[int] = 1

    oldest_age: int = Field(5, ge=1, le=200)
    """The plus group. Ages start at 0."""
    fleets: tuple[Annotated[str, Field(pattern=r"^[a-z0-9_]+$")], ...] = Field(
        ("all",), min_length=1, max_length=12
    )
    """The fleets' names, in lower case."""
    biology: Literal["by_age", "growth"] = "by_age"
    """Weight, maturity and selectivity given by age, or from length at age."""
    recruitment: Form = "beverton_holt"
    """The form of recruitment."""
    curve_from: Literal["steepness", "coefficients"] = "steepness"
    """How a Beverton-Holt or Ricker curve is given."""
    mean_curve: bool = False
    """The curve gives mean recruitment, not the median."""
    start: Literal["numbers", "equilibrium"] = "numbers"
    """Start from given numbers, or from equilibrium at a given fishing mortality."""
    control: Literal["catch", "fishing_mortality"] = "catch"
    """What a rule sets: the limit `tac`, or `target_f`."""
    management_interval: int = Field(1, ge=1)
    """Years between decisions. Limits stay as they are in between."""
    survey_lag: int = Field(1, ge=0, le=50)
    """Years from the start of the surveyed year to the first decision that has its index."""

    @field_validator("fleets")
    @classmethod
    def _distinct(cls, fleets: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(fleets)) < len(fleets):
            raise ValueError("each fleet needs a name of its own")
        return fleets

    @property
    def stock(self) -> Stock:
        curved = self.recruitment in ("beverton_holt", "ricker", "modified_ricker")
        return Stock(
            ages=self.oldest_age + 1,
            recruitment=Recruitment("", self.recruitment, self.mean_curve),
            from_growth=self.biology == "growth",
            from_steepness=curved and self.curve_from == "steepness",
        )

    def declare(self) -> Declaration:
        age = Dimension("age", tuple(range(self.oldest_age + 1)))
        fleet = Dimension("fleet", self.fleets)
        by_fleet = partial(Output, dims=(fleet,))
        name, unit, text = (
            ("tac", "kt", "TAC") if self.control == "catch" else ("target_f", "1/year", "Target F")
        )
        outputs = (
            Output("biomass", "kt", "Biomass at the start of the year"),
            Output("spawning_biomass", "kt", "Spawning biomass at the start of the year"),
            Output("recruits", "billion", "Age 0 at the start of the year"),
            Output(
                "fishing_mortality", "1/year", "F of all fleets, at the age where it is largest"
            ),
            by_fleet(
                "fleet_fishing_mortality", "1/year", "Each fleet's fully selected F", additive=False
            ),
            Output("harvest_rate", "1", "Catch over biomass"),
            by_fleet("catch", "kt", "Catch", seen="year_end"),
            by_fleet("shortfall", "kt", "Catch lost to the cap on F"),
            Output("survey", "kt", "The newest survey index", seen="year_end", opening=True),
            Output(
                "numbers",
                "billion",
                "Numbers at the start of the year",
                dims=(age,),
                on_request=True,
            ),
        )
        return Declaration(
            parameters=(
                *self._biology(age, fleet),
                *self._recruitment(),
                *self._fishery(age, fleet),
            ),
            limits=(Limit(name, unit, text, dims=(fleet,), divisible=True, flag="low_biomass"),),
            outputs=outputs,
            flags=(Output("low_biomass", "1", "The rule is in its low-biomass branch"),),
            references=equilibrium.REFERENCES,
            interval=self.management_interval,
            kobe=("spawning_biomass", "msy_spawning_biomass", "fishing_mortality", "f_msy"),
        )

    def _biology(self, age: Dimension, fleet: Dimension) -> list[Parameter]:
        older = (Dimension("age", age.labels[1:]),)
        if self.start == "numbers":
            start = Parameter(
                "numbers", "billion", "Numbers at the start", dims=older, at_start=True
            )
        else:
            start = Parameter(
                "initial_f", "1/year", "F of the starting equilibrium", RATE, at_start=True
            )
        if self.biology == "by_age":
            sizes = [
                Parameter("weight", "g", "Weight, in the stock and the catch", dims=(age,)),
                Parameter("maturity", "1", "Share mature", SHARE, dims=older),
                Parameter("selectivity", "1", "Selectivity", SHARE, dims=(fleet, age)),
            ]
        else:
            sizes = [
                *growth.GROWTH_PARAMETERS,
                growth.WEIGHT_COEFFICIENT,
                growth.WEIGHT_EXPONENT,
                growth.MATURITY_LENGTH,
                growth.MATURITY_WIDTH,
                Parameter(
                    "selectivity_length",
                    "cm",
                    "Length at 50% selectivity",
                    growth.LENGTH,
                    dims=(fleet,),
                ),
                Parameter(
                    "selectivity_width", "cm", "Scale of that logistic", POSITIVE, dims=(fleet,)
                ),
            ]
        return [
            start,
            Parameter(
                "initial_recruits",
                "billion",
                "Age 0 at the start, if estimated",
                optional=True,
                at_start=True,
            ),
            *sizes,
            Parameter("mortality", "1/year", "Median natural mortality", RATE, dims=(age,)),
            Parameter(
                "mortality_sd",
                "1",
                "Its annual log-scale deviation, shared by ages",
                DEVIATION,
                default=0,
            ),
            Parameter(
                "mortality_correlation", "1", "Its serial correlation", CORRELATION, default=0
            ),
        ]

    def _recruitment(self) -> list[Parameter]:
        declared = self.stock.recruitment.parameters()
        if not self.stock.from_steepness:
            return declared
        return [
            Parameter(
                "steepness",
                "1",
                "Recruitment at 20% of unfished spawners, over unfished",
                Range(0.2, 10, True),
            ),
            Parameter("unfished_recruits", "billion", "Recruitment with no fishing", POSITIVE),
            *(each for each in declared if not each.name.endswith(("_a", "_b"))),
        ]

    def _fishery(self, age: Dimension, fleet: Dimension) -> list[Parameter]:
        alone = 1 if len(self.fleets) == 1 else None
        per_fleet = partial(Parameter, dims=(fleet,))
        return [
            per_fleet(
                "fleet_share",
                "1",
                "Share of a total limit, and of F in equilibria",
                SHARE,
                default=alone,
            ),
            Parameter("max_f", "1/year", "Cap on each fleet's F", Range(0, 10), default=3),
            per_fleet(
                "implementation_bias",
                "1",
                "Median of what a fleet tries for, over its limit",
                default=1,
            ),
            per_fleet(
                "implementation_sd", "1", "Its annual log-scale deviation", DEVIATION, default=0
            ),
            Parameter(
                "survey_selectivity",
                "1",
                "Share of each age that is surveyed",
                SHARE,
                dims=(age,),
                default=1,
            ),
            Parameter(
                "survey_bias", "1", "Median index over surveyed biomass", POSITIVE, default=1
            ),
            Parameter("survey_sd", "1", "Its log-scale deviation", DEVIATION),
        ]

    def faults(self, parameters: Parameters) -> Iterator[Fault]:
        p = parameters
        yield Fault("fleet_share", np.abs(p["fleet_share"].sum(axis=0) - 1) > 1e-6, "must sum to 1")
        yield Fault("mortality", p["mortality"][-1] == 0, "must be above 0 in the plus group")
        biology = self.stock.biology(p)
        by_age = self.biology == "by_age"
        unfished = (biology.selectivity.max(axis=1) == 0).any(axis=0)
        yield Fault(
            "selectivity" if by_age else "selectivity_length",
            unfished,
            "leaves a fleet with no age to fish",
        )
        barren = biology.spawning_weight.max(axis=0) == 0
        yield Fault(
            "maturity" if by_age else "maturity_length", barren, "leaves no spawners at any age"
        )
        if self.stock.from_steepness and self.recruitment == "beverton_holt":
            yield Fault(
                "steepness", p["steepness"] > 1, "must be at most 1 for a Beverton-Holt curve"
            )

    def references(self, parameters: Parameters) -> Values:
        return equilibrium.references(self.stock, self.stock.with_curve(parameters, parameters))

    def future(self, conditions: Conditions) -> Future:
        return SingleFuture(self.stock, self.declare(), conditions, self.survey_lag)
