"""A short trial of a study, to find values that are orders of magnitude from its stock.

Kilograms for grams, or tonnes for thousand tonnes, give numbers that are valid and absurd.
"""

import contextlib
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
from mse_pipeline.study.scenario import Draws, Scenario

_DRAWS, _YEARS, _PROCEDURES = range(8), 2, 16
_ABOVE, _BELOW = 30, 300
"""Wrong units are a factor of 1,000. Limits and thresholds are usually a part of the stock."""
_STOCKS = 1e-3, 1e5
_LIGHTEST_ADULT, _LARGEST_F = 0.5, 20
_UNITS = "The units are thousand tonnes (kt), billions of fish and grams"


def mention_absurd_units(plan: Plan) -> None:
    """Warn of each kind of doubt once. A scenario is tried only if it has its own posterior."""
    said: set[str] = set()
    for scenario in {id(each.posterior): each for each in reversed(plan.scenarios)}.values():
        for place, doubt in _Trial(plan, scenario).doubts():
            if str(place) not in said:
                said.add(str(place))
                once(f"Warning: {place}: {doubt}. {_UNITS}")


@dataclass(frozen=True)
class _Trial:
    plan: Plan
    scenario: Scenario

    @cached_property
    def drawn(self) -> Draws:
        return self.scenario.draw(_DRAWS, self.plan.study.seed)

    @cached_property
    def runs(self) -> list[tuple[PlannedProcedure, Trajectories]]:
        """Of procedures from all through the study. One that fails is left for the run to name."""
        plan, declaration, found = self.plan, self.scenario.declaration, []
        years = plan.years[:_YEARS]
        future = self.scenario.future(self.drawn, plan.known, years, _DRAWS, plan.study.seed)
        elements = [e for each in declaration.variables.values() for e in each.elements]
        for each in plan.procedures[:: -(-len(plan.procedures) // _PROCEDURES)]:
            manager = Manager(each.build(), declaration, plan.known, years, _DRAWS)
            with contextlib.suppress(RuleError, FloatingPointError):
                found.append((each, run_loop(future, manager, elements)))
        return found

    def typical(self, name: str, run: Trajectories | None = None) -> float:
        """The largest median of any year, under one procedure or any."""
        elements = summed(self.scenario.declaration.variables, name, Place(""))
        runs = [each for _, each in self.runs] if run is None else [run]
        return max(float(np.median(sum(r[e] for e in elements), axis=1).max()) for r in runs)

    @cached_property
    def stock(self) -> float:
        """The largest biomass that the model has."""
        outputs = self.scenario.declaration.outputs
        true = (each for each in outputs if each.unit == "kt" and _is_of_the_stock(each.name))
        return max((self.typical(e) for each in true for e in each.elements), default=0)

    def doubts(self) -> Iterator[tuple[Place, str]]:
        if not self.runs or not self.stock:
            return
        place, against = Place(self.plan.path), f"but the stock is about {self.stock:.3g} kt"
        if not _STOCKS[0] < self.stock < _STOCKS[1]:
            yield place / "model", f"the stock is about {self.stock:.3g} kt, unlike any real one"
        for each in self.scenario.at_start.parameters:
            most = self.drawn.at_start[each.name].max()
            if each.unit == "g" and each.name.endswith("weight") and 0 < most < _LIGHTEST_ADULT:
                yield place / "model", f"{each.name} is at most {most:.3g} g"
        for procedure, run in self.runs:
            if doubt := self._of_procedure(procedure, run):
                yield procedure.rule.place, f"{doubt}, {against}"
        for declared in self.plan.statistics:
            if doubt := self._of_threshold(declared):
                yield place / "statistics" / declared.name, doubt
        for name, value in self._last_known().items():
            if doubt := self._of_value(name, value, 1.0):
                yield place / "known", f"the last real {name} is {value:g}, {doubt}"

    def _of_procedure(self, procedure: PlannedProcedure, run: Trajectories) -> str | None:
        limits = self.scenario.declaration.limits
        values = {e: self.typical(e, run) for each in limits for e in each.elements}
        name = max(values, key=values.__getitem__)
        if limits[0].unit != "kt":
            return f"sets {name} to {values[name]:.3g}" if values[name] > _LARGEST_F else None
        if values[name] > _ABOVE * self.stock or 0 < values[name] < self.stock / (3 * _BELOW):
            return f"its largest limit is {values[name]:.3g} kt"
        if not self._fishes(procedure, _ABOVE) and self._fishes(procedure, 1e7):
            return f"it allows no catch until it sees over {_ABOVE * self.stock:.3g} kt"
        return None

    def _fishes(self, procedure: PlannedProcedure, times: float) -> bool:
        declaration, plan = self.scenario.declaration, self.plan
        seen = (each for each in declaration.outputs if each.opening and each.unit == "kt")
        level = times * max([self.stock, *(self.typical(each.elements[0]) for each in seen)])
        found = sample_limits(procedure, declaration, plan.known, plan.years, level)
        ways = {way.name for each in declaration.limits for way in each.ways}
        return found is None or any(v.any() for k, v in found.items() if whole_name(k) in ways)

    def _of_threshold(self, declared: Declared) -> str | None:
        variable, divisor, threshold = declared.statistic.watched()
        scale = float(np.median(self.drawn.by_name[divisor])) if divisor else 1.0
        doubt = threshold and scale > 0 and self._of_value(variable, threshold, scale)
        over = f" / {divisor}" if divisor else ""
        return f"compares {variable}{over} with {threshold:g}, {doubt}" if doubt else None

    def _of_value(self, name: str, value: float, scale: float) -> str | None:
        """A catch may be any small amount, but a measure of the stock may not."""
        if _is_of_the_stock(name):
            typical = self.typical(name) / scale
            far = typical > 0 and not typical / _BELOW < value < typical * _ABOVE
            return f"but it is simulated at about {typical:.3g}" if far else None
        unit = self.scenario.declaration.variables[whole_name(name)].unit
        far = unit == "kt" and value * scale > _ABOVE * self.stock
        return f"but the stock is about {self.stock:.3g} kt" if far else None

    def _last_known(self) -> dict[str, float]:
        plan, found = self.plan, {}
        for name, values in plan.history.values.items():
            if values.ndim == 1 and (values > 0).any():
                found[name] = float(values[values > 0][-1])
        for year in sorted(plan.known.history):
            found |= {name: value for name, value in plan.known.history[year].items() if value}
        return found | {k: v for k, v in plan.known.final_limits.items() if v}


def _is_of_the_stock(name: str) -> bool:
    """Recruits are left out, as a real year's can be a thousandth of the next."""
    return whole_name(name).endswith(("biomass", "survey")) and "recruit" not in name
