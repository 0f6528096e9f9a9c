"""The interface between a model and the closed loop.

A `Model` holds the structural options. For a block of draws it makes a `Future`: all that does not
depend on fishing. Each procedure then steps its own `Population` through that future.
In every array the last axis is the draw.
"""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, model_validator

from operating_models.declaration import Array, Declaration, Parameter, Unchecked

Parameters = Mapping[str, Array]
"""By name, with shape (*dimensions, draws)."""

Values = Mapping[str, Array]
"""By element name, such as `sardine_biomass[west]`, with shape (draws,).

A model may return its outputs in tiles instead: any array whose first `draws` values, in C order,
are those of the draws.
"""

T = TypeVar("T")


def once_each(function: Callable[[Any], T], years: Sequence[Any]) -> list[T]:
    """`function` of each year's value, computed once for years that hold the same object."""
    distinct = {id(value): value for value in years}
    results = {key: function(value) for key, value in distinct.items()}
    return [results[id(value)] for value in years]


class Noise(Protocol):
    """Named random streams of shape (1 + years, draws). Row 0 belongs to the starting state."""

    def normal(self, stream: str) -> Array:
        """Standard normals."""

    def uniform(self, stream: str) -> Array:
        """Uniforms from 0 to 1."""


@dataclass(frozen=True)
class Conditions:
    """What a future is made from."""

    parameters: Sequence[Parameters]
    """Those in force at the start (index 0) and in each projected year."""
    noise: Noise
    first_year: Mapping[str, float] = field(default_factory=dict)
    """Known observations of the first year, by element name."""
    after: Parameters | None = None
    """Those of the year after the last, if they differ from the last year's."""
    start_year: int = 0
    """The calendar year of index 1."""

    def derive(self, function: Callable[[Parameters], T]) -> list[T]:
        """`function` of each year's parameters, computed again only when they change."""
        return once_each(function, self.parameters)


class Fault(NamedTuple):
    """A condition between parameters, and the draws that break it."""

    parameter: str
    draws: NDArray[np.bool_] | np.bool_
    requirement: str


class Population(Protocol):
    """The true state of a block of replicates under one procedure.

    The outputs that managers see are kept as their history, so a later step must not write to them.
    """

    def opening(self) -> Values:
        """The outputs declared `opening`, for the year before the first."""

    def fish_until_recruit_survey(self, limits: Values) -> Values:
        """The first part of a year. Called only if the model has mid-season observations."""

    def finish_year(self, limits: Values) -> Values:
        """The rest of the year. Returns every output that the first part did not."""

    def on_request(self) -> Values:
        """The outputs declared `on_request`, for the year just finished."""


class Future(Protocol):
    """All that happens to a block of draws whatever the procedure."""

    def start(self) -> Population:
        """A new population at the starting state."""


class Model(BaseModel):
    """An operating model. Its fields are the options that a study can choose."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    name: ClassVar[str]
    default_start_year: ClassVar[int]
    steps_abreast: ClassVar[bool] = False
    """Whether scenarios can step side by side. They can if `future` returns a `TiledFuture`."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "future" in vars(cls) and "steps_abreast" not in vars(cls):
            returned = cls.future.__annotations__.get("return")
            cls.steps_abreast = getattr(returned, "steps_abreast", False)

    @model_validator(mode="after")
    def _options_fit_together(self) -> Self:
        self.declare()
        return self

    @abstractmethod
    def declare(self) -> Declaration:
        """The parameters, limits and outputs under these options."""

    @abstractmethod
    def future(self, conditions: Conditions) -> Future:
        """Work out all that does not depend on fishing, for a block of draws."""

    def every_parameter(self) -> tuple[Parameter, ...]:
        """Parameters under these options or others, so that one posterior can serve them all."""
        by_name = {parameter.name: parameter for parameter in self.declare().parameters}
        for name, option in type(self).model_fields.items():
            for value in _choices(option.annotation):
                with contextlib.suppress(ValueError):
                    for parameter in self.model_copy(update={name: value}).declare().parameters:
                        by_name.setdefault(parameter.name, parameter)
        return tuple(by_name.values())

    def idle_options(self) -> set[str]:
        """Options that the others leave with no effect."""
        return set()

    def faults(self, parameters: Parameters) -> Iterator[Fault]:
        """Conditions that the range of a single parameter cannot express."""
        return iter(())

    def first_year_faults(self, given: Mapping[str, float]) -> Iterator[str]:
        """What is wrong with this combination of known observations."""
        return iter(())

    def unchecked(self, parameters: Parameters) -> tuple[Unchecked, ...]:
        """The spawners on which recruitment does not depend, under these parameters."""
        return self.declare().unchecked

    def references(self, parameters: Parameters) -> Values:
        """The declared references."""
        return {}

    def assumptions(self, parameters: Parameters, today: bool) -> Mapping[str, Array]:
        """What managers take the stock's biology to be, from many draws of its parameters.

        It is the same in every draw and scenario. `today` is true for real advice.
        One that is named after an `opening` output is the estimate that they have in hand.
        """
        return {}


def _choices(annotation: Any) -> tuple[Any, ...]:
    """The values of an option that is a yes or no, or one of a list."""
    if annotation is bool:
        return False, True
    return get_args(annotation) if get_origin(annotation) is Literal else ()
