"""Natural mortality, constant or varying by year (de Moor 2016b, eqs A.5-A.6)."""

import operator
from collections.abc import Callable
from typing import NamedTuple

from operating_models.biology.variation import correlate, lognormal
from operating_models.declaration import CORRELATION, Array, Parameter, Range
from operating_models.model import Conditions, Parameters, T, once_each

RATE = Range(0, 10)
DEVIATION = Range(0, 5)


class Mortality(NamedTuple):
    """A year's rates at age 0 and at older ages."""

    juvenile: Array
    adult: Array


def mortality_parameters(species: str, juvenile: float, adult: float) -> list[Parameter]:
    """The parameters of a species' natural mortality, with these medians as defaults."""
    parameters = []
    for stage, ages, median in (("juvenile", "age 0", juvenile), ("adult", "ages 1+", adult)):
        name = f"{species}_{stage}_mortality"
        parameters += [
            Parameter(name, "1/year", f"Median natural mortality, {ages}", RATE, default=median),
            Parameter(f"{name}_sd", "1", "Its annual log-scale deviation", DEVIATION, default=0),
        ]
    name = f"{species}_mortality_correlation"
    return [*parameters, Parameter(name, "1", "Serial correlation of both", CORRELATION, default=0)]


def annual_mortality(species: str, conditions: Conditions) -> list[Mortality]:
    """The rates of each projected year. Years with equal rates share one object."""
    juvenile, adult = (
        varying_rates(
            conditions, f"{species}_{stage}_mortality", f"{species}_mortality_correlation"
        )
        for stage in ("juvenile", "adult")
    )
    years: list[Mortality] = []
    for rates in map(Mortality, juvenile, adult):
        same = years and rates.juvenile is years[-1].juvenile and rates.adult is years[-1].adult
        years.append(years[-1] if same else rates)
    return years


def for_each_year(function: Callable[[Mortality], T], rates: list[Mortality]) -> list[T]:
    """`function` of each year's rates, computed once for each. The start takes the first year's."""
    return once_each(function, [rates[0], *rates])


def varying_rates(
    conditions: Conditions,
    name: str,
    correlation: str,
    median: Callable[[Parameters], Array] | None = None,
) -> list[Array]:
    """M = median * exp(deviation * residual), with residuals that start stationary."""
    years = conditions.parameters[1:]
    median = median or operator.itemgetter(name)
    if not any(conditions.derive(lambda p: p[f"{name}_sd"].any())):
        return [median(p) for p in years]
    rates = []
    residual = None
    for p, fresh in zip(years, conditions.noise.normal(name)[1:], strict=True):
        residual = fresh if residual is None else correlate(residual, fresh, p[correlation])
        rates.append(lognormal(median(p), p[f"{name}_sd"], residual))
    return rates
