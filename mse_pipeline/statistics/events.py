"""How often, and for how long, something happens: a closure, a shortfall, a rule's low branch."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from mse_pipeline.statistics.statistic import Replicates, Scale, Statistic, Watched

_COMPARISONS: dict[str, np.ufunc] = {
    "above": np.greater,
    "below": np.less,
    "at_least": np.greater_equal,
    "at_most": np.less_equal,
}


class Condition(Statistic):
    """A variable compared with one bound, year by year."""

    above: float | str | None = None
    """The event is the variable being above this number or parameter. The default is above 0."""
    below: float | str | None = None
    """The event is the variable being below this."""
    at_least: float | str | None = None
    """The event is the variable being at least this."""
    at_most: float | str | None = None
    """The event is the variable being at most this. `at_most = 0` on a TAC is a closure."""

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if sum(getattr(self, word) is not None for word in _COMPARISONS) > 1:
            raise ValueError(f"give only one of {', '.join(_COMPARISONS)}")
        return self

    def condition(self) -> tuple[str, float | str]:
        """The comparison that the study asks for, and its threshold."""
        for word in _COMPARISONS:
            if getattr(self, word) is not None:
                return word, getattr(self, word)
        return "above", 0.0

    def parameters(self) -> list[str]:
        _, threshold = self.condition()
        return super().parameters() + ([threshold] if isinstance(threshold, str) else [])

    def watched(self, threshold: float | str | None = None) -> Watched:
        return super().watched(self.condition()[1] or None)

    def happens(self, replicates: Replicates) -> NDArray[np.bool_]:
        """Whether the event happens, by year and draw."""
        word, threshold = self.condition()
        return self.compared(replicates, _COMPARISONS[word], threshold)

    def event(self, subject: str) -> str:
        """The event in words."""
        word, threshold = self.condition()
        return f"{subject} {word.replace('_', ' ')} {self.shown(threshold)}"

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        return np.asarray(self.happens(replicates).mean(axis=0))

    def describe(self, subject: str) -> str:
        return f"Share of years with {self.event(subject)}"


class Event(Condition):
    """One or more conditions that hold in the same year."""

    also: tuple[Condition, ...] = ()
    """More conditions that must hold in the same year: tables with a `variable` and a bound."""

    @model_validator(mode="after")
    def _one_span(self) -> Self:
        if any(other.from_year is not None or other.to_year is not None for other in self.also):
            raise ValueError("a condition in `also` has no years of its own")
        return self

    def variables(self) -> list[str]:
        return [condition.variable for condition in (self, *self.also)]

    def parameters(self) -> list[str]:
        return super().parameters() + [name for other in self.also for name in other.parameters()]

    def divisors(self) -> list[str]:
        return super().divisors() + [name for other in self.also for name in other.divisors()]

    def happens(self, replicates: Replicates) -> NDArray[np.bool_]:
        happens = super().happens(replicates)
        for condition in self.also:
            happens &= condition.happens(replicates)
        return happens

    def event(self, subject: str) -> str:
        others = [condition.event(condition.subject) for condition in self.also]
        return " and ".join([super().event(subject), *others])


class ShareOfYears(Event):
    """The share of years with an event, averaged over draws."""

    name: ClassVar[str] = "share_of_years"

    def scale_in_reports(self) -> Scale:
        return "probability"


class LongestRun(Event):
    """The longest run of years with an event, averaged over draws."""

    name: ClassVar[str] = "longest_run"

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        happens = self.happens(replicates)
        run, longest = np.zeros((2, happens.shape[1]), np.int16)
        for year in happens:
            run = (run + 1) * year
            longest = np.maximum(longest, run)
        return longest.astype(np.float64)

    def unit(self, of_variable: str) -> str:
        return "year"

    def describe(self, subject: str) -> str:
        return f"Longest run of years with {self.event(subject)}"
