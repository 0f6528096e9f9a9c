"""Spells of unusual recruitment: pulses, and regimes. Fishing has no effect on when they come.

No paper gives their equations. The pulse's size is that of the west's recruits of 2000-2002.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from operating_models.biology.forms import DEVIATION
from operating_models.declaration import NON_NEGATIVE, POSITIVE, SHARE, Array, Parameter, Range
from operating_models.model import Conditions, Fault, Parameters

Flags = NDArray[np.bool_]

_assumed = partial(Parameter, source="assumed")
_derived = partial(Parameter, source="derived from 2000-2002")

PULSES = (
    _assumed(
        "pulse_probability", "1", "Chance that one starts, outside a pulse", SHARE, default=1 / 32
    ),
    _assumed("pulse_duration", "year", "Recruitments that it lasts", Range(1, 100), default=3),
    Parameter(
        "forced_pulse_year",
        "year",
        "A year in which a pulse is sure to start",
        optional=True,
        at_start=True,
        is_year=True,
    ),
    _derived("pulse_recruits", "billion", "Median WTS recruits in a pulse", default=150),
    _assumed("pulse_sd", "1", "Their log-scale deviation", DEVIATION, default=0.2),
    _derived("pulse_west_share", "1", "The west's share of them", SHARE, default=0.99),
    _assumed("pulse_hinge", "kt", "WTS spawners below which a pulse shrinks", POSITIVE, default=40),
)
REGIMES = (
    _assumed("regime_switch_probability", "1", "Yearly chance of a switch", SHARE, default=0.1),
    _assumed(
        "other_regime_at_start",
        "1",
        "Chance of starting in the other",
        SHARE,
        default=0,
        at_start=True,
    ),
)


def regime_multiplier(stock: str) -> Parameter:
    """The parameter that scales a stock's recruitment in the other regime."""
    text = "Scales recruitment in the other regime"
    return _assumed(f"{stock}_regime_multiplier", "1", text, NON_NEGATIVE, default=0.5)


def faults(p: Parameters) -> Iterator[Fault]:
    """The draws whose pulses are not given in whole years."""
    for name in sorted({"pulse_duration", "forced_pulse_year"} & p.keys()):
        yield Fault(name, p[name] % 1 != 0, "must be a whole number")


def in_pulse(conditions: Conditions) -> list[Flags]:
    """The draws in a pulse: none at the start, then by year. A forced pulse begins anew."""
    uniform = conditions.noise.uniform("pulse_start")
    first = conditions.parameters[0]
    left = np.zeros(uniform.shape[1])
    years = [left > 0]
    for y, p in enumerate(conditions.parameters[1:], 1):
        starts = (left <= 0) & (uniform[y] < p["pulse_probability"])
        starts |= first.get("forced_pulse_year", np.nan) == conditions.start_year + y - 1
        left = np.where(starts, p["pulse_duration"], left)
        years.append(left > 0)
        left = left - 1
    return years


def in_other_regime(conditions: Conditions) -> list[Flags]:
    """The draws in the other regime, at the start and in each year. All stocks share it."""
    uniform = conditions.noise.uniform("regime_switch")
    years = [uniform[0] < conditions.parameters[0]["other_regime_at_start"]]
    for p, chance in zip(conditions.parameters[1:], uniform[1:], strict=True):
        years.append(years[-1] ^ (chance < p["regime_switch_probability"]))
    return years


def factors(conditions: Conditions, name: str, when: list[Flags]) -> list[Array]:
    """In each year, the parameter `name` where `when` holds, and else 1."""
    years = zip(conditions.parameters, when, strict=True)
    return [np.where(holds, p[name], 1.0) for p, holds in years]
