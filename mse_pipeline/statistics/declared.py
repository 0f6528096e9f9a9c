"""A study's statistics, checked against the variables, years and procedures that there are."""

import json
import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.elements import first_variable, summed
from mse_pipeline.errors import Place, RunError, unknown
from mse_pipeline.statistics.statistic import Replicates, Statistic
from operating_models import Output
from operating_models.declaration import Array

WORDING = ("label", "better")
"""The keys of a statistic that change no number."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Declared:
    name: str
    statistic: Statistic
    span: slice
    sources: Mapping[str, tuple[str, ...]]
    """For each variable that it reads, the elements to add up."""
    baseline: str | None
    attrs: Mapping[str, Any]

    @property
    def kind(self) -> str:
        """The name by which the study asks for it."""
        return str(json.loads(self.attrs["declaration"])["kind"])

    @property
    def elements(self) -> list[str]:
        return [element for elements in self.sources.values() for element in elements]

    @property
    def years(self) -> int:
        return int(self.span.stop - self.span.start)

    @property
    def measured(self) -> str:
        """The same for two statistics only if each replicate's measure is."""
        kind, idle = type(self.statistic), {*WORDING, "from_year", "to_year"}
        how = self.statistic.model_dump(mode="json", exclude=idle) | {"kind": self.kind}
        if kind.__module__.startswith(f"{__package__}."):  # another's methods may read any key
            how = {key: value for key, value in how.items() if key not in kind.estimate_keys}
            how["kind"] = kind.measure.__qualname__
        return json.dumps([how, self.span.start, self.span.stop], sort_keys=True)

    @property
    def error_attrs(self) -> dict[str, str]:
        return {
            "long_name": f"Monte Carlo standard error of {self.name}",
            "units": self.attrs["units"],
        }

    def measure(
        self, trajectories: Mapping[str, NDArray[Any]], parameters: Mapping[str, Array]
    ) -> NDArray[Any]:
        """The measure of each replicate, from trajectories with shape (years, draws).

        It is NaN where a variable is, as for a flag that the rule does not report.
        """

        def series(variable: str) -> Array:
            first, *others = self.sources[variable]
            total = trajectories[first][self.span].astype(np.float64)
            for element in others:
                total += trajectories[element][self.span]
            return total

        for divisor in self.statistic.divisors():
            if not (parameters[divisor] > 0).all():
                raise RunError(f"statistic {self.name}: {divisor} is not above 0 in every draw")
        found = self.statistic.measure(Replicates(series, parameters))
        for element in self.elements:
            if (unreported := np.isnan(trajectories[element][self.span.start])).any():
                found = np.where(unreported, np.nan, found) if found.dtype.kind == "f" else found
        return found


def declare(
    statistics: Mapping[str, Statistic],
    place: Place,
    *,
    kinds: Mapping[str, str],
    variables: Mapping[str, Output],
    parameters: Collection[str],
    rules: Mapping[str, str],
    years: range,
    last_in_study: int = 0,
) -> tuple[Declared, ...]:
    """Check each statistic. A run cut short of `last_in_study` may cover fewer years than asked."""
    declared = []
    for name, statistic in statistics.items():
        here = place / name
        sources = {v: summed(variables, v, here / "variable") for v in statistic.variables()}
        for parameter in statistic.parameters():
            if parameter not in parameters:
                raise here.error(unknown("parameter (of every scenario)", parameter, parameters))
        try:
            baseline = statistic.baseline(rules)
        except ValueError as error:
            raise here.error(str(error)) from None
        end = max(years[-1], last_in_study)
        for key in ("from_year", "to_year"):
            if (year := getattr(statistic, key)) is not None and not years[0] <= year <= end:
                raise (here / key).error(f"found {year}, but the years are {years[0]} to {end}")
        first, last = (
            statistic.from_year or years[0],
            years[-1] if statistic.to_year is None else statistic.to_year,
        )
        asked = (end if statistic.to_year is None else statistic.to_year) - first + 1
        if asked < (fewest := statistic.fewest_years):
            raise here.error(f"covers only {first}, and needs at least {fewest} years")
        if max(first + fewest - 1, last) > years[-1]:
            last = years[-1]
            short = last - first + 1 < fewest
            fate = "is left out" if short else "covers fewer years"
            logger.warning("Statistic %s %s, as this run ends in %s", name, fate, last)
            if short:
                continue
        unit = "1" if statistic.relative_to else first_variable(variables, statistic.variable).unit
        definition = f"{statistic.describe(statistic.subject)}, {first}" + (
            f"-{last}" * (last > first)
        )
        attrs = {
            "long_name": statistic.label or definition,
            "definition": definition,
            "units": statistic.unit(unit),
            "better": statistic.better or statistic.usually_better,
            "from_year": first,
            "to_year": last,
            "declaration": json.dumps(
                {"kind": kinds[name], **statistic.model_dump(exclude_none=True)}
            ),
            **({} if baseline is None else {"baseline": baseline}),
        }
        span = slice(first - years[0], last - years[0] + 1)
        declared.append(Declared(name, statistic, span, sources, baseline, attrs))
    return tuple(declared)
