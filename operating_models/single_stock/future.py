"""Each year's conditions, which no procedure can change."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from operating_models import tiles
from operating_models.biology.mortality import varying_rates
from operating_models.biology.variation import correlate, lognormal
from operating_models.declaration import Array, Declaration
from operating_models.model import Conditions, Parameters
from operating_models.single_stock.equilibrium import YieldCurve
from operating_models.single_stock.population import SinglePopulation
from operating_models.single_stock.stock import OF_THE_FISHERY, Biology, Stock, over
from operating_models.single_stock.year import Year, resample

_MOST_BYTES_KEPT = 100e6


class Start(NamedTuple):
    numbers: Array
    spawners: Array
    parents: list[Array]
    """The spawners of the years before, whose recruits are still to come. The oldest is first."""


def start_of(stock: Stock, p: Parameters) -> Start:
    """`p` has its curve. The first age is empty, unless its numbers are given."""
    biology, draws = stock.biology(p), p["max_f"].size
    numbers: Array = np.zeros((stock.groups, len(stock.ages), draws))
    if "initial_f" in p:
        settled = YieldCurve(stock, p).at(p["initial_f"])
        numbers[:, 1:] = stock.by_age(settled.numbers)[:, 1:]
    else:
        numbers[:, 1:] = p["numbers"].reshape(stock.groups, -1, draws)
    if "initial_recruits" in p:
        numbers[:, 0] = p["initial_recruits"] * biology.recruit_share
    numbers = numbers.reshape(stock.classes, draws)
    spawners = settled.spawning_biomass if "initial_f" in p else stock.spawners(numbers, biology)
    given = p.get("past_spawning_biomass")
    return Start(numbers, spawners, [spawners] * stock.lag if given is None else [*given[::-1]])


class SingleFuture:
    """Lists by year begin with the first projected year, and end with the one after the last."""

    def __init__(
        self, stock: Stock, declaration: Declaration, conditions: Conditions, survey_lag: int
    ) -> None:
        self.stock, self.declaration, self.survey_lag = stock, declaration, survey_lag
        first, noise = conditions.parameters[0], conditions.noise
        after = conditions.after or conditions.parameters[-1]
        start, *later = replace(conditions, parameters=[*conditions.parameters, after]).derive(
            lambda p: stock.with_curve(p, first)
        )
        self.parameters, self.draws = later, first["max_f"].size
        self.at_start, self.recruits_given = start_of(stock, start), "initial_recruits" in first
        self.curves, self.deviations = self._recruitment(Conditions(later, noise))
        one = np.ones(self.draws)
        mortality = varying_rates(conditions, "mortality", "mortality_correlation", lambda p: one)
        self.mortality_errors = [*map(tiles.shared, (*mortality, one))]
        fleets = declaration.limits[0].dims[0].labels
        by_fleet = [
            _errors(conditions, f"implementation_{fleet}", "implementation", k)[1:]
            for k, fleet in enumerate(fleets)
        ]
        errors = [tiles.shared(np.array(each)) for each in zip(*by_fleet, strict=True)]
        self.implementation_errors = [*errors, errors[-1]]
        self._conditions = conditions
        self._choices: dict[str, list[Array]] = {}
        self._tables: dict[int, Year] = {}
        self._years: dict[int, Year] = {}
        self._bytes = 0

    def start(self) -> SinglePopulation:
        return SinglePopulation(self, [self.at_start])

    def at_constant_f(
        self, f: Array, last: int, recruits: float | None
    ) -> dict[str, NDArray[np.float32]]:
        """Totals by F, year and draw, in the `last` years. F errs as the assessment does.

        As in EqSim, each F starts from its own age structure, with steady `recruits`. Without
        those, they are the unfished stock's.
        """
        stock, curve = self.stock, YieldCurve(self.stock, self.parameters[0])
        steady = curve.at(np.zeros(self.draws)).recruits if recruits is None else recruits
        starts = []
        for each in f:
            numbers, spawners = (
                part * steady for part in curve.per_recruit(np.full(self.draws, each))[:2]
            )
            starts.append(Start(numbers, spawners, [spawners] * stock.lag))
        population, years = SinglePopulation(self, starts), len(self.parameters) - 1
        names = {"spawning_biomass", "recruits", "catch", "landings"} & {
            *self.declaration.variables
        }
        kept = {name: np.empty((len(f), last, self.draws), np.float32) for name in names}
        errors = [tiles.of(np.ones(self.draws))] * (years + 1)
        if "assessment_sd" in self.parameters[0]:
            errors = self.assessment_errors
        for year in range(years):
            target = f[:, None, None] * errors[year + 1]
            population.advance(target.reshape(-1, 1, tiles.WIDTH), sets_f=True)
            for name in names if year >= years - last else ():
                values = getattr(population.out, name)
                total = values if values.ndim == 2 else over(values.swapaxes(0, 1))
                kept[name][:, year - years] = total.reshape(len(f), -1)[:, : self.draws]
        return kept

    @functools.cached_property
    def survey_errors(self) -> list[Array]:
        """Of the opening survey, and then of each year's."""
        return [*map(tiles.of, _errors(self._conditions, "survey", "survey"))]

    @functools.cached_property
    def assessment_errors(self) -> list[Array]:
        """Estimate over truth, likewise. Its residuals start stationary."""
        errors, residual = [], None
        normal = self._conditions.noise.normal("assessment")
        for p, fresh in zip(self._conditions.parameters, normal, strict=True):
            correlation = p["assessment_correlation"]
            residual = fresh if residual is None else correlate(residual, fresh, correlation)
            errors.append(tiles.of(lognormal(p["assessment_bias"], p["assessment_sd"], residual)))
        return errors

    def year(self, index: int) -> Year:
        """Years are kept for the next procedure while they take little room, and else made anew."""
        if index in self._years:
            return self._years[index]
        if (key := id(p := self.parameters[index])) not in self._tables:
            if self._bytes > _MOST_BYTES_KEPT:
                self._tables.clear()
            self._tables[key] = self._packed(p)
            self._bytes += sum(table.nbytes for table in self._tables[key].biology)
        year = self._tables[key]
        given = self.recruits_given and index == 0
        tables = zip(Biology._fields, year.biology, strict=True)
        year = year._replace(
            biology=Biology(*(self._resampled(name, table, index) for name, table in tables)),
            curves=self.curves[index],
            deviation=self.deviations[index],
            mortality_error=self.mortality_errors[index],
            implementation_error=self.implementation_errors[index],
            recruits_given=given,
            settles=year.settles and not given,
        )
        if self._bytes <= _MOST_BYTES_KEPT:
            self._years[index] = year
        return year

    def _recruitment(self, later: Conditions) -> tuple[list[Array], list[Array]]:
        """Each year's curves by form, and its deviation.

        Given recruits take the place of the first year's deviation, and of its residual.
        """
        given, forms = self.recruits_given, self.stock.curves
        years = range(given, len(later.parameters))
        drawn = later, "stock", forms[0].last_residual(later.parameters[0]), years
        deviations = [
            tiles.of(self.stock.chosen(later.parameters[year], each))
            for year, *each in zip(years, *(f.deviations(*drawn)[0] for f in forms), strict=True)
        ]
        by_year = list(zip(*(form.curves(*drawn) for form in forms), strict=True))
        distinct = {tuple(map(id, each)): each for each in by_year}
        stacked = {key: tiles.shared(_stacked(each)) for key, each in distinct.items()}
        curves = [stacked[tuple(map(id, each))] for each in by_year]
        return curves[:given] + curves, deviations[:given] + deviations

    def _packed(self, p: Parameters) -> Year:
        """What a year takes from its parameters, with every past year that may be resampled."""
        stock, tables, blank = self.stock, self.stock.tables(p), np.empty(0)
        youngest_spawn = tables.spawning_weight[:, :: len(stock.ages)].any()
        fished_first = tables.fishing_before_spawning.any()
        return Year(
            biology=Biology(*map(tiles.of, tables)),
            forms=np.array([curve.code for curve in stock.curves]),
            curves=blank,
            form=tiles.shared(p.get("recruitment_form", np.ones(1)) - 1),
            deviation=blank,
            mortality_error=blank,
            implementation_error=blank,
            mean_from=stock.mean_f.start,
            mean_ages=len(stock.mean_f),
            spawns_late=bool(fished_first or tables.mortality_before_spawning.any()),
            recruits_given=False,
            settles=bool(stock.lag == 0 and (youngest_spawn or fished_first)),
        )

    def _resampled(self, name: str, table: Array, index: int) -> Array:
        count, years, *shape = table.shape
        if years == 1:
            return table.reshape(count, *shape)
        stream = "fishery_year" if name in OF_THE_FISHERY else "biology_year"
        if stream not in self._choices:
            self._choices[stream] = [*map(tiles.of, self._conditions.noise.uniform(stream))]
        choice = self._choices[stream][index]
        chosen = tiles.blank(self.draws, rows=(table[0, 0].size // tiles.WIDTH,))["rows"]
        resample(table.reshape(count, years, -1, tiles.WIDTH), choice, chosen)
        self._bytes += chosen.nbytes
        return chosen.reshape(len(choice), *shape)


def _stacked(curves: Sequence[Array]) -> Array:
    """The shorter ones are made up with steps that no spawners reach."""
    found = np.full((len(curves), *max(each.shape for each in curves)), np.inf)
    for rows, each in zip(found, curves, strict=True):
        rows[: len(each)] = each
    return found


def _errors(conditions: Conditions, stream: str, name: str, *part: int) -> list[Array]:
    """Independent log-normal errors, at the start and in each year."""
    return [
        lognormal(np.array(p[f"{name}_bias"][part]), np.array(p[f"{name}_sd"][part]), normal)
        for p, normal in zip(conditions.parameters, conditions.noise.normal(stream), strict=True)
    ]
