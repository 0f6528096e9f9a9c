"""What can be chosen about an assessment. Defaults are the papers' base cases."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from operating_models.declaration import Array

Span = tuple[float, float]
Grid = tuple[PositiveFloat, PositiveFloat, PositiveFloat]
Ogive = tuple[float, PositiveFloat]
Month = Annotated[float, Field(ge=1, lt=13)]
Rate = Annotated[float, Field(gt=0, le=10)]
Weight = PositiveFloat | Literal["francis"]
Unit = Literal["kt", "t", "kg", "billion", "million", "thousand", "fish"]
KILOTONNES = {"kt": 1, "t": 1e-3, "kg": 1e-6}
BILLIONS = {"billion": 1, "million": 1e-3, "thousand": 1e-6, "fish": 1e-9}
_TAKEN = ("eggs", "recruits", "catch", "prevalence", "shortfall", "recruitment", "priors", "total")
"""Names that no survey may have, since other series and contributions have them."""
_BY_FIRST_YEAR = ("maturity", "juvenile_mortality", "adult_mortality")


class Keys(BaseModel):
    """A table of the assessment file, which refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Composition(Keys):
    """How one kind of length frequency is compared with the model."""

    range: Span
    pooled: tuple[Span, ...] = ()
    variance_from: tuple[Span, ...] = Field(min_length=1)
    weight: Weight

    def groups(self, classes: Array) -> Array:
        """A matrix with a 1 where a class (the row) belongs to a pooled group (the column)."""
        first = classes.copy()
        for span in self.pooled:
            first[within(classes, span)] = span[0]
        inside = within(classes, self.range)
        return ((first[:, None] == np.unique(first[inside])) & inside[:, None]).astype(float)

    def lengths(self, classes: Array) -> Array:
        """The first class of each group."""
        return classes[self.groups(classes).argmax(axis=0)]


def within(classes: Array, span: Span) -> np.ndarray:
    """Which classes lie in a span, with its ends."""
    return (classes > span[0] - 1e-9) & (classes < span[1] + 1e-9)


class Ages(Keys):
    """How one kind of age composition is compared with the model."""

    weight: Weight = "francis"


class Survey(Keys):
    """When a survey is made, and what it measures."""

    month: Month
    """4.5 is mid-April."""
    ages: tuple[NonNegativeInt, NonNegativeInt] | None = None
    """The first and last that it sees. The default is all."""
    counts: Literal["biomass", "numbers", "spawners"] = "biomass"
    """What its estimate measures."""
    unit: Unit | None = None
    """That of the estimate. The default is kt, or billion for numbers."""

    @property
    def units(self) -> dict[str, float]:
        """The units that its estimates may have, each with its factor."""
        return BILLIONS if self.counts == "numbers" else KILOTONNES

    @property
    def base_unit(self) -> str:
        """The unit in which the fit holds its estimates."""
        return "billion" if self.counts == "numbers" else "kt"

    @property
    def factor(self) -> float:
        """What turns its estimates into kilotonnes or billions."""
        return self.units[self.unit] if self.unit else 1

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        if self.unit and self.unit not in self.units:
            raise ValueError(f"counts {self.counts}, which cannot be in {self.unit}")
        return self


Dated = Annotated[
    Month | Survey,
    BeforeValidator(lambda given: Survey(**given) if isinstance(given, dict) else given),
]
"""A table is checked first, or its faults would be reported as those of a month."""


class AssessmentSettings(Keys):
    """The table `[model]`, as far as every assessment has it."""

    counts_at_start: ClassVar[bool] = False
    """Whether the stock between two seasons is the later one's, and not the earlier one's."""

    first_year: int = Field(ge=1800, le=9999)
    """The first season."""
    last_year: int | None = Field(None, le=9999)
    """The last. The default is the last with a catch."""
    season_start: int = Field(11, ge=1, le=12)
    """The month in which a season starts."""
    surveys: dict[str, Dated] = Field({"november": 11}, min_length=1)
    """Each survey's month, or a table that describes it. Projections use the first."""
    catch_unit: Unit = "billion"
    """That of the catches and bycatches. It says whether they are by weight or by number."""
    catch_quarters: tuple[
        NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat
    ] = (1, 1, 1, 1)
    """The proportions in which a whole year's catch is spread over the quarters."""
    survey_ages: Ages = Ages()
    """The weight of the surveys' age compositions."""
    catch_ages: Ages = Ages()
    """That of the catch's."""

    @property
    def areas(self) -> tuple[str, ...]:
        """The names of the stock's components."""
        raise NotImplementedError

    @property
    def oldest(self) -> int:
        """The age of the plus group."""
        raise NotImplementedError

    @property
    def indices(self) -> dict[str, Survey]:
        """Each survey, described in full."""
        return {
            name: given if isinstance(given, Survey) else Survey(month=given)
            for name, given in self.surveys.items()
        }

    @property
    def sample_weights(self) -> dict[str, Weight]:
        """The weight of each set of samples, by its name."""
        of_surveys = {f"{name}_ages": self.survey_ages.weight for name in self.surveys}
        return of_surveys | {"catch_ages": self.catch_ages.weight}

    @property
    def first_survey(self) -> str:
        """The name of the survey that a projection simulates."""
        return next(iter(self.surveys))

    def ages_of(self, survey: str) -> slice:
        """The ages that a survey sees."""
        first, last = self.indices[survey].ages or (0, self.oldest)
        return slice(first, last + 1)

    def season(self, year: int, month: float) -> tuple[int, float]:
        """The season of a date, and how much of it has passed."""
        passed, months = divmod(12 * year + month - 1 - (self.season_start - 1 or 12), 12)
        return int(passed) + 1, months / 12

    def elapsed(self, survey: str) -> float:
        """The share of a season before a survey: 1 between seasons, or 0 if `counts_at_start`."""
        _, passed = self.season(0, self.indices[survey].month)
        return 1.0 if passed == 0 and not self.counts_at_start else passed

    def stated_years(self) -> dict[str, list[int]]:
        """The years in which a user's settings change, other than their starting ones."""
        return {}

    @model_validator(mode="after")
    def _surveys_and_catches(self) -> Self:
        for name, survey in self.indices.items():
            taken = name in _TAKEN or name.endswith(("_lengths", "_ages"))
            if not name.isidentifier() or name != name.lower() or taken:
                raise ValueError(f"surveys: {name!r} must be a word of its own, in lower case")
            if survey.ages and not survey.ages[0] <= survey.ages[1] <= self.oldest:
                raise ValueError(f"surveys: the ages of {name} must rise, up to {self.oldest}")
        if not any(self.catch_quarters):
            raise ValueError("catch_quarters needs a share above 0")
        return self


class StockSettings(AssessmentSettings):
    """The settings of the general assessment."""

    counts_at_start: ClassVar[bool] = True

    kind: Literal["single_stock"]
    """The assessment."""
    season_start: int = Field(1, ge=1, le=12)
    surveys: dict[str, Dated] = Field(min_length=1)
    catch_unit: Unit = "kt"
    oldest_age: int = Field(ge=2, le=60)
    """The plus group."""
    weight_unit: Literal["g", "kg"] = "g"
    """That of the weights at age."""
    recruitment: Literal["beverton_holt", "ricker"] = "beverton_holt"
    """The curve."""
    selectivity_changes: tuple[int, ...] = ()
    """The first years of new periods of the catch's selectivity."""

    @property
    def areas(self) -> tuple[str, ...]:
        return ("stock",)

    @property
    def oldest(self) -> int:
        return self.oldest_age

    def stated_years(self) -> dict[str, list[int]]:
        """The years in which a user's settings change, other than their starting ones."""
        return {"selectivity_changes": list(self.selectivity_changes)}


class LengthSettings(AssessmentSettings):
    """The settings that the two assessments by length share."""

    last_recruits: bool = False
    """Estimate age 0 at the end of the last season too."""
    lengths: Grid
    """The first class, the last, and their width, in cm."""
    survey_lengths: Composition
    """The surveys' length frequencies."""
    catch_lengths: Composition
    """The catch's."""
    weight: tuple[PositiveFloat, PositiveFloat]
    """a and b in grams = a cm^b."""
    annual_weight: bool
    """Scale each year's weights to the survey's mean weight."""
    maturity: Ogive | dict[int, Ogive]
    """Length at 50% and width, or a table of them by first year."""
    juvenile_mortality: Rate | dict[int, Rate]
    """Median M of age 0, or a table of it by first year."""
    adult_mortality: Rate | dict[int, Rate]
    """That of ages 1+."""
    varying_mortality: tuple[Literal["juvenile", "adult"], ...] = ()
    """Which of the two have annual random effects."""

    @property
    def sample_weights(self) -> dict[str, Weight]:
        """The weight of each set of samples, by its name."""
        of_surveys = {f"{name}_lengths": self.survey_lengths.weight for name in self.surveys}
        return of_surveys | {"catch_lengths": self.catch_lengths.weight} | super().sample_weights

    @property
    def classes(self) -> Array:
        """The length of each class, in cm."""
        first, last, width = self.lengths
        return first + width * np.arange(round((last - first) / width) + 1)

    def stated_years(self) -> dict[str, list[int]]:
        """The years in which a user's settings change, other than their starting ones."""
        stated = self.model_dump(exclude_defaults=True)
        years = {}
        for name in _BY_FIRST_YEAR:
            if isinstance(stated.get(name), dict):
                years[name] = [year for year in stated[name] if year > self.first_year]
        changes = stated.get("selectivity_changes", ())
        return years | {"selectivity_changes": [year for area in changes for year in area]}

    def _stated_lengths(self) -> dict[str, list[float]]:
        stated = self.model_dump(exclude_defaults=True)
        ogives = self.maturity.values() if isinstance(self.maturity, dict) else [self.maturity]
        return {"maturity": [length for length, _ in ogives]} | {
            name: np.ravel(stated.get(name, ())).tolist()
            for name in ("step_length", "dome_from", "selectivity_flat_from")
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        first, last, width = self.lengths
        count = (last - first) / width
        if not (2 <= count <= 500 and math.isclose(count, round(count))):
            raise ValueError("`lengths` must be the first class, the last, and a width that fits")
        for name in ("survey_lengths", "catch_lengths"):
            samples: Composition = getattr(self, name)
            for span in (samples.range, *samples.pooled, *samples.variance_from):
                on_grid = np.isclose(self.classes[:, None], span).any(axis=0).all()
                if not on_grid or span[0] >= span[1]:
                    raise ValueError(
                        f"{name}: {list(span)} is not a span of the classes in `lengths`"
                    )
            groups = samples.lengths(self.classes)
            if not all(within(groups, span).any() for span in samples.variance_from):
                raise ValueError(f"{name}: `variance_from` lies outside its `range`")
        for name in _BY_FIRST_YEAR:
            table = getattr(self, name)
            if isinstance(table, dict) and min(table, default=1e9) > self.first_year:
                raise ValueError(f"{name} has no value for {self.first_year}")
        for name, lengths in self._stated_lengths().items():
            for length in lengths:
                if not first <= length <= last + width:
                    raise ValueError(f"{name}: {length:g} is outside `lengths`, which are in cm")
        return self


class AnchovySettings(LengthSettings):
    """The settings of the anchovy assessment."""

    kind: Literal["anchovy"]
    """The assessment."""
    lengths: Grid = (2, 16, 0.5)
    survey_lengths: Composition = Composition(
        range=(2.5, 15.5), variance_from=((7, 13),), weight=0.2
    )
    catch_lengths: Composition = Composition(
        range=(3.5, 14.5), variance_from=((5, 12),), weight=0.05
    )
    weight: tuple[PositiveFloat, PositiveFloat] = (0.0079, 3.0979)
    annual_weight: bool = True
    maturity: Ogive | dict[int, Ogive] = (10.61, 0.66)
    juvenile_mortality: Rate | dict[int, Rate] = 1.2
    adult_mortality: Rate | dict[int, Rate] = 1.2
    recruitment: Literal["beverton_holt", "ricker", "modified_ricker", "hockey_stick"] = (
        "beverton_holt"
    )
    """The curve."""
    second_curve_from: int | None = None
    """The first year of a second curve of that form."""
    survey_selectivity: Literal["logistic", "step"] = "logistic"
    """Its form."""
    step_length: float = 7
    """Where the step is, in cm."""
    catch_selectivity: Literal["dome", "logistic", "double_logistic"] = "dome"
    """Its form. The logistic is level where the dome would fall."""
    dome_from: tuple[float, float, float, float] = (8.5, 9, 8, 8)
    """The length after which it falls, by quarter."""

    @property
    def areas(self) -> tuple[str, ...]:
        return ("anchovy",)

    @property
    def oldest(self) -> int:
        return 4


class SardineSettings(LengthSettings):
    """The settings of the sardine assessment."""

    kind: Literal["sardine"]
    """The assessment."""
    surveys: dict[str, Dated] = Field({"november": 11}, min_length=1, max_length=1)
    lengths: Grid = (2.5, 24, 0.5)
    survey_lengths: Composition = Composition(
        range=(3, 24), pooled=((3, 6), (21, 23.5)), variance_from=((3, 23.5),), weight=0.0835
    )
    catch_lengths: Composition = Composition(
        range=(6, 24), pooled=((23, 24),), variance_from=((6, 24), (13, 24)), weight=0.02
    )
    weight: tuple[PositiveFloat, PositiveFloat] = (1.1639e-5 * 10**3.03155, 3.03155)
    annual_weight: bool = False
    maturity: Ogive | dict[int, Ogive] = Field(
        {0: (17.2, 1.17), 1988: (18.6, 1.26), 1996: (19.4, 1.4), 2004: (17.4, 0.95)}
    )
    juvenile_mortality: Rate | dict[int, Rate] = 1.0
    adult_mortality: Rate | dict[int, Rate] = 0.8
    components: Literal[1, 2] = 2
    """One stock, or west and south."""
    recruitment: Literal["free", "hockey_stick"] = "free"
    """As in 2019, or as in 2017."""
    south_spawners_to_west: float = Field(0.08, ge=0, le=1)
    """The share that counts towards the west."""
    prevalence: bool = True
    """Fit the parasite data, if there are any."""
    prevalence_lengths: Span = (10, 23)
    """The lengths at which they are fitted."""
    infection_from: int = 2008
    """The first year with infection."""
    fast_growth_until: PositiveFloat | None = None
    """The age up to which growth is faster: 1 or 0.5 in the paper."""
    selectivity_changes: tuple[tuple[int, ...], tuple[int, ...]] = ((1994,), (1998,))
    """The first years of new periods: west or single stock, then south."""
    selectivity_flat_from: float = 23
    """The length from which the catch's selectivity is level."""
    length_variance: Literal["pooled", "annual"] = "pooled"
    """Of the survey's lengths. An annual deviation is kept within 0.04-0.1."""
    acoustic_cv: float = Field(0.227, ge=0, le=5)
    """Annual variation in the surveys' bias."""

    @property
    def areas(self) -> tuple[str, ...]:
        return ("west", "south") if self.components == 2 else ("sardine",)

    @property
    def oldest(self) -> int:
        return 5


class Threshold(Keys):
    """A share of a series' mean over some years."""

    series: Literal["biomass", "spawning_biomass", "effective_spawning_biomass"]
    years: tuple[int, int]
    component: str | None = None
    factor: PositiveFloat = 1


class Projection(Keys):
    """The table `[projection]`, which controls the hand-over."""

    model: Literal["single_stock"] | None = None
    """Hand over to the general model, and not to the South African ones."""
    average_years: PositiveInt = 5
    """Weight, maturity and selectivity are means over so many last years."""
    recent_years: PositiveInt = 5
    """Recruitments to resample."""
    binned: bool = False
    """Also hand over every year's spawners and recruits, for the form of recruitment `binned`."""
    movement_years: PositiveInt = 10
    """Years of movement to resample."""
    maturity: Literal["by_number", "by_weight"] = "by_number"
    """Table A1's, or that which keeps the assessment's spawning biomass on average."""
    exclude_years: dict[str, tuple[int, ...]] = Field({})
    """By component, years left out of a curve that is fitted afterwards."""
    two_step_split: PositiveFloat = 10
    """Billions of south recruits that make a good year."""
    thresholds: dict[str, Threshold] = Field({})
    """Columns to add. Each has `series` and `years`, and may have `component` and `factor`."""
