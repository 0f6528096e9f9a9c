"""Refuse tables that are not of one run, and find the ages of the source's mean F."""

import itertools

import numpy as np
import xarray as xr

from mse_pipeline.errors import InputError, abridged
from mse_pipeline.importing.ices import equations
from mse_pipeline.importing.ices.equations import log_ratio, total
from mse_pipeline.importing.ices.stock import SourceStock, span

_ROUNDING = 0.003
"""What rounded tables leave, in log numbers."""
_ONE_RUN = "The files must be of one run"


def require_cohorts(stock: SourceStock, data: xr.Dataset) -> None:
    """Refuse numbers that do not follow from those of the year before, with its F and M.

    Process error, as in SAM, has both signs and is in every year. The error from another run's F
    does not.
    """
    errors = log_ratio(data["numbers"], equations.survivors(data))
    errors = errors.isel(age=slice(1, max(2, data.sizes["age"] - 1))).dropna("year", how="all")
    if not errors.count():
        raise stock.error("numbers", "has no cohort with fish in two years running")
    usual = float(abs(errors).median())
    bias = float(errors.median())
    by_year = abs(errors).quantile(0.5, ["group", "age"], method="lower")
    same_sign = float((errors * np.sign(bias) > 0).sum() / errors.count())
    exact_at_first = by_year[: (len(by_year) + 1) // 2].max() < _ROUNDING
    if (
        usual > 0.3
        or (abs(bias) > 0.02 and same_sign > 0.9)
        or ((usual < _ROUNDING or exact_at_first) and by_year.max() > 0.05)
    ):
        raise stock.error(
            "numbers",
            f"the numbers do not follow from the year before, with the F in "
            f"{stock.origin('fishing')} and the M in {stock.origin('mortality')}. In "
            f"{int(by_year.idxmax())} they are out by {np.expm1(float(by_year.max())):.0%}. "
            f"{_ONE_RUN}",
        )
    if usual > _ROUNDING:
        stock.assumed.append(
            f"The fitted numbers differ from the survivors of the year before, usually by "
            f"{usual:.1%}. That is taken for process error, which the projection leaves out."
        )


def has_plus_group(data: xr.Dataset) -> bool:
    """Whether the oldest age keeps its own survivors."""
    errors = [
        abs(log_ratio(data["numbers"], equations.survivors(data, plus))).isel(age=-1).fillna(0)
        for plus in (False, True)
    ]
    return not errors[0].median() < _ROUNDING < errors[1].median()


def require_summary(stock: SourceStock, data: xr.Dataset) -> None:
    """Refuse a summary that does not agree with the tables. Both are in our units."""
    if "spawning_biomass" in stock.totals:
        _require_spawning_biomass(stock, data)
    if "recruits" in stock.totals and recruit_age(stock, data) is None:
        cause = f"its recruits are not those of any age in {stock.origin('numbers')}. {_ONE_RUN}"
        raise stock.error("recruits", cause)


def _require_spawning_biomass(stock: SourceStock, data: xr.Dataset) -> None:
    # ASAP and others have one time of spawning, whatever the share of F in the files.
    at_one_time = data.assign(fishing_before_spawning=data["mortality_before_spawning"])
    errors, otherwise = (
        abs(equations.spawning_biomass(timing) / stock.totals["spawning_biomass"] - 1).fillna(0)
        for timing in (data, at_one_time)
    )
    how_far = f"by up to {errors.max().item():.1%}, in {int(errors.idxmax())}"
    if all(error.max() > 0.1 or error.median() > 0.02 for error in (errors, otherwise)):
        raise stock.error(
            "spawning_biomass",
            f"its spawning biomass differs from that of {stock.origin('numbers')}, {how_far}. "
            f"{_ONE_RUN}, with the weights, maturity and spawning time that it used",
        )
    if errors.max() > 0.01:
        why = ", as the fit took the same share of F as of M before spawning"
        stock.assumed.append(
            "The past spawning biomass is the summary's. That of the tables, which the projection "
            f"follows, differs {how_far}{why if otherwise.max() < 0.01 else ''}."
        )


def recruit_age(stock: SourceStock, data: xr.Dataset) -> int | None:
    """The age of the summary's recruits. Its last few may have been replaced by a mean."""
    errors = abs(log_ratio(data["numbers"].sum("group"), stock.totals["recruits"]))
    usual = errors.fillna(0).median("year")
    return int(usual.idxmin()) if usual.min() < 0.02 else None


def own_mean_f_ages(stock: SourceStock, data: xr.Dataset) -> list[tuple[int, int]]:
    """The range that the source states, or else each range that gives its series of mean F."""
    if "fishing_mortality" not in stock.totals:
        return [stock.mean_f_ages] if stock.mean_f_ages else []
    fishing, reported = xr.align(
        data["fishing"].sum("season").mean("group").transpose("year", "age"),
        stock.totals["fishing_mortality"].dropna("year"),
    )
    ages = fishing["age"].values.tolist()
    values = fishing.values
    errors = {
        (ages[low], ages[high]): np.abs(values[:, low : high + 1].mean(1) - reported.values)
        for low, high in itertools.combinations_with_replacement(range(len(ages)), 2)
    }
    allowed = 0.006 + 0.005 * reported.values  # a summary may have only two decimals
    close = {ends: error.sum() for ends, error in errors.items() if (error <= allowed).all()}
    if stock.mean_f_ages in errors and stock.mean_f_ages not in close:
        cause = f"its mean F is not that of {stock.origin('fishing')}. {_ONE_RUN}"
        raise stock.error("fishing_mortality", cause)
    if stock.mean_f_ages:
        return [stock.mean_f_ages]
    return [ends for ends, error in close.items() if error <= 2 * min(close.values()) + 1e-9]


def mean_f_ages(
    stock: SourceStock, data: xr.Dataset, chosen: tuple[int, int] | None
) -> tuple[int, int]:
    """The first and last age of the mean F: as the user chose, or else the source's own."""
    own = own_mean_f_ages(stock, data)
    ranges = abridged(f"{low}-{high}" for low, high in own)
    ask = "the ages of the mean F, as in --mean-f 2-5"
    if chosen is None and len(own) != 1:
        if "fishing_mortality" not in stock.totals:
            raise InputError(f"{stock.source}: does not show which ages its F is for. Give {ask}")
        cause = f"fits each of the ages {ranges}. To choose"
        if not own:
            cause = f"is not a mean over ages of {stock.origin('fishing')}. If they are of one run"
        raise stock.error("fishing_mortality", f"its F {cause}, give {ask}")
    low, high = ages = chosen or own[0]
    if not data["age"][0] <= low <= high <= data["age"][-1]:
        raise InputError(
            f"{stock.source}: the mean F is for ages {low}-{high}, but the fit has ages "
            f"{span(data['age'])}. Give {ask}"
        )
    if not (total(equations.mean_f(data["fishing"], ages))[-5:] > 0).any():
        raise stock.error("fishing", f"has no F at ages {low}-{high} in its last five years")
    if ages not in own and (own or "fishing_mortality" in stock.totals):
        stock.assumed.append(
            f"Mean F is for ages {low}-{high}, as given, and is not the source's own"
            + (f", for ages {ranges}." if own else ".")
        )
    return ages
