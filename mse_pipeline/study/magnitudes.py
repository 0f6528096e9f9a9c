"""A short trial of a study, to find values that are orders of magnitude from its stock.

Kilograms for grams, or tonnes for thousand tonnes, give numbers that are valid and absurd.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse_pipeline.elements import summed, whole_name
from mse_pipeline.errors import Place
from mse_pipeline.inputs import once
from mse_pipeline.loop import Manager, RuleError, Trajectories, run_loop
from mse_pipeline.statistics import Declared
from mse_pipeline.study.plan import Plan
from mse_pipeline.study.procedures import PlannedProcedure
from mse_pipeline.study.rehearsal import sample_limits
from mse_pipeline.study.scenario import DrawnParameters, Scenario

_DRAWS = range(8)
_YEARS = 2
_PROCEDURES = 16
_ABOVE = 30
_BELOW = 300
"""Wrong units are a factor of 1,000. Limits and thresholds are usually a part of the stock."""
_STOCKS = 1e-3, 1e5
_LIGHTEST_ADULT = 0.5
_LARGEST_F = 20
_UNITS = "The units are thousand tonnes (kt), billions of fish and grams"


def mention_absurd_units(plan: Plan) -> None:
    """Warn of values that seem to be in the wrong units. Each posterior is tried once."""
    said: set[str] = set()
    by_posterior = {id(scenario.posterior): scenario for scenario in reversed(plan.scenarios)}
    for scenario in by_posterior.values():
        for place, doubt in _Trial(plan, scenario).doubts():
            if str(place) not in said:
                said.add(str(place))
                once(f"Warning: {place}: {doubt}. {_UNITS}")


@dataclass(frozen=True)
class _Trial:
    plan: Plan
    scenario: Scenario

    @cached_property
    def drawn(self) -> DrawnParameters:
        return self.scenario.draw(_DRAWS, self.plan.study.seed)

    @cached_property
    def runs(self) -> list[tuple[PlannedProcedure, Trajectories]]:
        """Short runs of procedures from all through the study, without any that fails."""
        plan = self.plan
        declaration = self.scenario.declaration
        years = plan.years[: len(plan.known.later_limits) + _YEARS]
        future = self.scenario.future(self.drawn, plan.known, years, _DRAWS, plan.study.seed)
        elements = [name for output in declaration.variables.values() for name in output.elements]
        runs = []
        for procedure in plan.procedures[:: math.ceil(len(plan.procedures) / _PROCEDURES)]:
            manager = Manager(procedure.build(), declaration, plan.known, years, _DRAWS)
            with contextlib.suppress(RuleError, FloatingPointError):
                runs.append((procedure, run_loop(future, manager, elements)))
        return runs

    def typical(self, name: str, only: Trajectories | None = None) -> float:
        """The largest median of any year, in one run or in any."""
        elements = summed(self.scenario.declaration.variables, name, Place(""))
        runs = [run for _, run in self.runs] if only is None else [only]
        totals = (sum(run[element] for element in elements) for run in runs)
        return max(float(np.median(total, axis=1).max()) for total in totals)

    @cached_property
    def stock(self) -> float:
        """The largest biomass that the model has."""
        biomasses = [
            self.typical(element)
            for output in self.scenario.declaration.outputs
            if output.unit == "kt" and _is_of_the_stock(output.name)
            for element in output.elements
        ]
        return max(biomasses, default=0)

    def doubts(self) -> Iterator[tuple[Place, str]]:
        """Each doubt, with its place in the study."""
        if not self.runs or not self.stock:
            return
        place = Place(self.plan.path)
        if not _STOCKS[0] < self.stock < _STOCKS[1]:
            yield place / "model", f"the stock is about {self.stock:.3g} kt, unlike any real one"
        for parameter in self.scenario.at_start.parameters:
            most = self.drawn.at_start[parameter.name].max()
            is_weight = parameter.unit == "g" and parameter.name.endswith("weight")
            if is_weight and 0 < most < _LIGHTEST_ADULT:
                yield place / "model", f"{parameter.name} is at most {most:.3g} g"
        for procedure, run in self.runs:
            doubt = self._of_procedure(procedure, run)
            if doubt:
                yield procedure.rule.place, f"{doubt}, but the stock is about {self.stock:.3g} kt"
        for declared in self.plan.statistics:
            doubt = self._of_threshold(declared)
            if doubt:
                yield place / "statistics" / declared.name, doubt
        for name, value in self._last_known().items():
            doubt = self._of_value(name, value, 1.0)
            if doubt:
                yield place / "known", f"the last real {name} is {value:g}, {doubt}"

    def _of_procedure(self, procedure: PlannedProcedure, run: Trajectories) -> str | None:
        limits = self.scenario.declaration.limits
        values = {name: self.typical(name, run) for limit in limits for name in limit.elements}
        name = max(values, key=values.__getitem__)
        if limits[0].unit != "kt":
            return f"sets {name} to {values[name]:.3g}" if values[name] > _LARGEST_F else None
        if values[name] > _ABOVE * self.stock or 0 < values[name] < self.stock / (3 * _BELOW):
            return f"its largest limit is {values[name]:.3g} kt"
        if not self._fishes(procedure, _ABOVE) and self._fishes(procedure, 1e7):
            return f"it allows no catch until it sees over {_ABOVE * self.stock:.3g} kt"
        return None

    def _fishes(self, procedure: PlannedProcedure, times: float) -> bool:
        """Whether a procedure allows any catch when it sees so many times the stock."""
        declaration = self.scenario.declaration
        surveys = [
            self.typical(output.elements[0])
            for output in declaration.outputs
            if output.opening and output.unit == "kt"
        ]
        level = times * max([self.stock, *surveys])
        limits = sample_limits(procedure, declaration, self.plan.known, self.plan.years, level)
        if limits is None:
            return True
        ways = {way.name for limit in declaration.limits for way in limit.ways}
        return any(value.any() for name, value in limits.items() if whole_name(name) in ways)

    def _of_threshold(self, declared: Declared) -> str | None:
        variable, divisor, threshold = declared.statistic.watched()
        scale = float(np.median(self.drawn.by_name[divisor])) if divisor else 1.0
        doubt = threshold and scale > 0 and self._of_value(variable, threshold, scale)
        over = f" / {divisor}" if divisor else ""
        return f"compares {variable}{over} with {threshold:g}, {doubt}" if doubt else None

    def _of_value(self, name: str, value: float, scale: float) -> str | None:
        """What is doubtful in a value. A catch may be any small amount, but a stock may not."""
        if _is_of_the_stock(name):
            typical = self.typical(name) / scale
            far = typical > 0 and not typical / _BELOW < value < typical * _ABOVE
            return f"but it is simulated at about {typical:.3g}" if far else None
        unit = self.scenario.declaration.variables[whole_name(name)].unit
        far = unit == "kt" and value * scale > _ABOVE * self.stock
        return f"but the stock is about {self.stock:.3g} kt" if far else None

    def _last_known(self) -> dict[str, float]:
        """The newest real value above 0 of each series."""
        known = self.plan.known
        last = {}
        for name, values in self.plan.history.values.items():
            if values.ndim == 1 and (values > 0).any():
                last[name] = float(values[values > 0][-1])
        for year in sorted(known.history):
            last |= {name: value for name, value in known.history[year].items() if value}
        for limits in (known.final_limits, *known.later_limits):
            last |= {name: value for name, value in limits.items() if value}
        variables = self.scenario.declaration.variables
        return {name: value for name, value in last.items() if whole_name(name) in variables}


def _is_of_the_stock(name: str) -> bool:
    """Whether a series measures the stock. Recruits do not: they can vary a thousandfold."""
    return whole_name(name).endswith(("biomass", "survey")) and "recruit" not in name
