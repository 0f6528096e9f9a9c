"""Natural mortality, constant or varying by year (de Moor 2016b, eqs A.5-A.6)."""

from typing import NamedTuple

from operating_models.biology.variation import correlate, lognormal
from operating_models.declaration import CORRELATION, Array, Parameter, Range
from operating_models.model import Conditions

RATE = Range(0, 10)
DEVIATION = Range(0, 5)


class Mortality(NamedTuple):
    juvenile: Array
    adult: Array


def mortality_parameters(species: str, juvenile: float, adult: float) -> list[Parameter]:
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
    juvenile, adult = (_rates(species, stage, conditions) for stage in ("juvenile", "adult"))
    years: list[Mortality] = []
    for rates in map(Mortality, juvenile, adult):
        same = years and rates.juvenile is years[-1].juvenile and rates.adult is years[-1].adult
        years.append(years[-1] if same else rates)
    return years


def _rates(species: str, stage: str, conditions: Conditions) -> list[Array]:
    """M = median * exp(deviation * residual), with residuals that start stationary."""
    name = f"{species}_{stage}_mortality"
    years = conditions.parameters[1:]
    if not any(conditions.derive(lambda p: p[f"{name}_sd"].any())):
        return [p[name] for p in years]
    rates, residual = [], None
    for p, fresh in zip(years, conditions.noise.normal(name)[1:], strict=True):
        correlation = p[f"{species}_mortality_correlation"]
        residual = fresh if residual is None else correlate(residual, fresh, correlation)
        rates.append(lognormal(p[name], p[f"{name}_sd"], residual))
    return rates
