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

from operating_models.declaration import Array, Declaration, Parameter

Parameters = Mapping[str, Array]
"""By name, with shape (*dimensions, draws)."""

Values = Mapping[str, Array]
"""By element name, such as `sardine_biomass[west]`, with shape (draws,).

A model may return its outputs in tiles instead: any array whose first `draws` values, in C order,
are those of the draws.
"""

T = TypeVar("T")


class Noise(Protocol):
    """Named random streams of shape (1 + years, draws). Row 0 belongs to the starting state."""

    def normal(self, stream: str) -> Array: ...

    def uniform(self, stream: str) -> Array: ...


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
        derived: list[T] = []
        for year, parameters in enumerate(self.parameters):
            unchanged = year > 0 and parameters is self.parameters[year - 1]
            derived.append(derived[-1] if unchanged else function(parameters))
        return derived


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
    def start(self) -> Population: ...


class Model(BaseModel):
    """An operating model. Its fields are the options that a study can choose."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    name: ClassVar[str]
    default_start_year: ClassVar[int]
    steps_abreast: ClassVar[bool] = False
    """Whether its populations are tiled ones that differ only in their `years` and their state."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "future" in vars(cls) and "steps_abreast" not in vars(cls):
            cls.steps_abreast = False  # its parent's word does not hold for other populations

    @model_validator(mode="after")
    def _options_fit_together(self) -> Self:
        self.declare()
        return self

    @abstractmethod
    def declare(self) -> Declaration: ...

    @abstractmethod
    def future(self, conditions: Conditions) -> Future: ...

    def every_parameter(self) -> tuple[Parameter, ...]:
        """Parameters under these options or others, so that one posterior can serve them all."""
        found = {each.name: each for each in self.declare().parameters}
        for name, option in type(self).model_fields.items():
            choices = (
                get_args(option.annotation) if get_origin(option.annotation) is Literal else ()
            )
            for value in (False, True) if option.annotation is bool else choices:
                with contextlib.suppress(ValueError):
                    other = self.model_copy(update={name: value}).declare()
                    found |= {
                        each.name: each for each in other.parameters if each.name not in found
                    }
        return tuple(found.values())

    def idle_options(self) -> set[str]:
        """Options that the others leave with no effect."""
        return set()

    def faults(self, parameters: Parameters) -> Iterator[Fault]:
        """Conditions that the range of a single parameter cannot express."""
        return iter(())

    def first_year_faults(self, given: Mapping[str, float]) -> Iterator[str]:
        """What is wrong with this combination of known observations."""
        return iter(())

    def references(self, parameters: Parameters) -> Values:
        """The declared references."""
        return {}

    def assumptions(self, parameters: Parameters, today: bool) -> Mapping[str, Array]:
        """What managers take the stock's biology to be, from many draws of its parameters.

        It is the same in every draw and scenario. `today` is true for real advice.
        """
        return {}
