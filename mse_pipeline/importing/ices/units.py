"""Settle the units of numbers, weights and totals, which differ between files and are mislabelled.

The files show only ratios, such as numbers times weights over the reported catch. Of the units
that give those ratios, we take those that best fit the size of a fish, the labels, and the custom
of thousands, kg and tonnes. A user may state the scale of the numbers.
"""

import itertools
import math
import re
from typing import NamedTuple

import xarray as xr

from mse_pipeline.importing.description import NUMBERS_IN
from mse_pipeline.importing.ices import equations
from mse_pipeline.importing.ices.equations import log_ratio, total
from mse_pipeline.importing.ices.stock import TABLES, WEIGHTS, SourceStock

# Each unit, by the power of 1,000 that makes it billions, grams or thousand tonnes.
_COUNTS = {-3: "single fish", -2: "thousands", -1: "millions", 0: "billions"}
_WEIGHTS = {0: "g", 1: "kg", 2: "t"}
_TOTALS = {-2: "kg", -1: "t", 0: "kt"}
_SPELLINGS = {
    "kt": r"kt|(thousands?( of)?|'?1?000'?) ?(t|tonnes|tons)",
    "t": r"t|mt|tonnes?|tons?",
    "kg": r"kgs?|kilos?|kilogram(me)?s?",
    "g": r"g|gr|gram(me)?s?",
    "thousands": r"thousands?|'?1?000'?s?|10\^3|1e\+?0?3",
    "millions": r"millions?|1000000|10\^6|1e\+?0?6",
    "billions": r"billions?|10\^9|1e\+?0?9",
    "single fish": r"1",
}
_CATCH_FACTOR = 1.6
"""How far a reported catch may usually be from the catch at age, or that from the fit's."""
_USUAL_SPAWNERS = 1, 5000
"""In thousand tonnes, at a stock's largest."""


class Units(NamedTuple):
    """A source's units, as they were settled."""

    scales: dict[str, float]
    """What turns each quantity into our units."""
    sentence: str
    is_guessed: bool
    """Nothing states the scale of the stock."""


class Witness(NamedTuple):
    """A table or total whose units follow from those of the numbers and the weights."""

    title: str
    units: dict[int, str]
    power: int
    """Of 1,000, to turn it into the units of the numbers, the weights or their product."""
    label: str | None
    likely: str | None = None
    """A unit that something other than a label points to."""

    def in_ours(self, numbers: int, weights: int) -> int:
        """The power of 1,000 that converts it, given those of the numbers and the weights."""
        if self.units == _TOTALS:
            return self.power + numbers + weights
        return self.power + (numbers if self.units == _COUNTS else weights)

    def doubt(self, numbers: int, weights: int, by_custom: bool) -> float:
        """How unlikely its unit would be. A label outweighs customs, but not the size of a fish."""
        unit = self.units.get(self.in_ours(numbers, weights))
        if unit is None:
            return 100
        unusual = 1.5 * (unit != "t") if self.units == _TOTALS else unit not in ("thousands", "kg")
        expected = self.label or self.likely
        if expected in self.units.values():
            return (5 + unusual) * (unit != expected)
        return unusual if by_custom or self.units == _WEIGHTS else 0


def labelled(text: str) -> str | None:
    """The unit in a label, or in the brackets of a title.

    >>> labelled("10^3"), labelled("Mean weight (kilograms)"), labelled("N (units : NA )")
    ('thousands', 'kg', None)
    """
    for part in (text, *re.findall(r"[(\[](?:units *:|in )?([^)\]]*)", text.lower())):
        for unit, pattern in _SPELLINGS.items():
            if re.fullmatch(pattern, part.strip().lower()):
                return unit
    return None


def thousands_apart(ours: xr.DataArray, theirs: xr.DataArray) -> tuple[int, float]:
    """The power of 1,000 that brings theirs nearest to ours, and the factor that is left over."""
    ratios = log_ratio(ours, theirs)
    usual = float(ratios.median()) if ratios.count() else 0.0
    power = round(usual / math.log(1000))
    return power, math.exp(usual) / 1000.0**power


def with_one_weight_unit(stock: SourceStock, data: xr.Dataset) -> xr.Dataset:
    """Put every table of weights in the unit of the first."""
    first, *others = (name for name in WEIGHTS if name in data)
    for name in others:
        power, left = thousands_apart(data[first], data[name])
        if not 0.1 < left < 10:
            raise stock.error(
                name,
                f"its weights are usually {1 / left / 1000.0**power:.3g} times those in "
                f"{stock.origin(first)}. They must be of one stock, in g or kg",
            )
        if power:
            data = data.assign({name: data[name] * 1000.0**power})
            stock.assumed.append(
                f"The {TABLES[name]} are multiplied by {1000.0**power:g}, "
                f"to be in the units of the {TABLES[first]}."
            )
    return data


def settle(stock: SourceStock, data: xr.Dataset, numbers_in: str | None) -> Units:
    """Find the units of the fit, `data`, and list those that are assumed."""
    witnesses = _witnesses(stock, data)
    heaviest = float(data["weight"].median("year").max())
    spawners = float(equations.spawning_biomass(data).max())
    best = _likeliest(witnesses, heaviest, spawners, numbers_in)
    powers = {name: witness.in_ours(*best) for name, witness in witnesses.items()}
    said = []
    has_right_label = {}
    for name, witness in witnesses.items():
        unit = witness.units.get(powers[name])
        if unit is None:
            cause = f"no units of its {witness.title} agree with the other files"
            raise stock.error(name, f"{cause} and --numbers-in" if numbers_in else cause)
        said.append(f"{witness.title} in {unit}")
        if witness.label in witness.units.values():
            has_right_label[name] = witness.label == unit
            if witness.label != unit:
                said[-1] += f" (not {witness.label}, as labelled)"
    of_scale = [is_right for name, is_right in has_right_label.items() if name != "weight"]
    is_guessed = not numbers_in and not (of_scale and all(of_scale))
    free = ["weight"] if numbers_in else ["numbers", "weight"]
    unstated = [witnesses[name].title for name in free if not has_right_label.get(name)]

    totals = [witness.title for witness in witnesses.values() if witness.units == _TOTALS]
    evidence = f"Numbers times weights then give the {' and the '.join(totals)}"
    remarks = []
    if unstated:
        remarks.append(f"That is ASSUMED for the {' and '.join(unstated)}, as no label says so.")
    if not totals:
        evidence = "No reported catch or spawning biomass confirms this"
        remarks.append(f"{evidence}.")
    if is_guessed:
        largest = spawners * 1000.0 ** sum(best)
        remarks.append(f"Spawners then reach {largest:.4g} kt. If not, give --numbers-in.")
    if remarks:
        taken = f"Numbers are in {_COUNTS[best[0]]} and weights in {_WEIGHTS[best[1]]}."
        stock.assumed.append(" ".join([taken, *remarks]))
    grams = heaviest * 1000.0 ** best[1]
    size = f"{grams / 1000:.3g} kg" if grams >= 1000 else f"{grams:.3g} g"
    has = "is taken to have" if unstated else "has"
    sentence = f"The source {has} {', '.join(said)}. {evidence}, and the largest fish weigh {size}."
    return Units({name: 1000.0**power for name, power in powers.items()}, sentence, is_guessed)


def _likeliest(
    witnesses: dict[str, Witness], heaviest: float, spawners: float, numbers_in: str | None
) -> tuple[int, int]:
    """The powers of the numbers and the weights. `heaviest` and `spawners` are as in the files."""

    def doubt(powers: tuple[int, int]) -> float:
        grams = heaviest * 1000.0 ** powers[1]
        # Weights of 200 are more often a herring's grams than a tuna's kg.
        size = 50 * (not 5 < grams < 1e6) + 3.2 * (grams > 6e4)
        # With the numbers given, the custom of tonnes would turn a cod's kg into a sprat's grams.
        # The size of the stock tells those apart.
        fewest, most = _USUAL_SPAWNERS
        if numbers_in and not fewest <= spawners * 1000.0 ** sum(powers) <= most:
            size += 2
        return size + sum(witness.doubt(*powers, not numbers_in) for witness in witnesses.values())

    counts = [NUMBERS_IN[numbers_in]] if numbers_in else list(_COUNTS)
    return min(itertools.product(counts, _WEIGHTS), key=doubt)


def _witnesses(stock: SourceStock, data: xr.Dataset) -> dict[str, Witness]:
    def label(*names: str) -> str | None:
        held = stock.tables | stock.totals
        return next((labelled(held[n].attrs["unit"]) for n in names if n in held), None)

    def compared(name: str, ours: xr.DataArray, theirs: xr.DataArray, factor: float) -> int:
        power, left = thousands_apart(ours, theirs)
        if not 1 / factor < left < factor:
            raise stock.error(
                name if name in stock.tables | stock.totals else "landed_numbers",
                f"its {name.replace('_', ' ')} is usually {1 / left / 1000.0**power:.3g} times "
                f"what follows from {stock.origin('numbers')} and the other tables, which no "
                "choice of units explains. The files must be of one run",
            )
        return power

    witnesses = {
        "numbers": Witness("numbers", _COUNTS, 0, label("numbers")),
        "weight": Witness("weights", _WEIGHTS, 0, label(*WEIGHTS)),
    }
    caught = equations.fitted_catch(data)
    counted = data["catch_numbers"]
    if counted.any() and counted.count():
        weighed = [total(numbers * data["catch_weight"]) for numbers in (caught, counted)]
        power = compared("catch_numbers", weighed[0], weighed[1], _CATCH_FACTOR)
        unit = label("catch_numbers", "landed_numbers")
        witnesses["catch_numbers"] = Witness("catch numbers", _COUNTS, power, unit)
        caught = (counted * 1000.0**power).where(counted.notnull().any("age"), caught)
    computed = {
        "catch": total(caught * data["catch_weight"]),
        "landings": total(caught * data["landed_share"] * data["landed_weight"]),
        "spawning_biomass": equations.spawning_biomass(data),
    }
    for name, ours in computed.items():
        if name in stock.totals and log_ratio(ours, stock.totals[name]).count():
            power = compared(name, ours, stock.totals[name], _CATCH_FACTOR)
            title = f"reported {name.replace('_', ' ')}"
            witnesses[name] = Witness(title, _TOTALS, power, label(name))
    if "recruits" in stock.totals:
        recruits = total(data["numbers"].isel(age=0))
        power, _ = thousands_apart(recruits, stock.totals["recruits"])
        # A summary whose recruits were converted from the fit's units has them in ICES's.
        likely = "thousands" if power else None
        witnesses["recruits"] = Witness(
            "reported recruits", _COUNTS, power, label("recruits"), likely
        )
    return witnesses
