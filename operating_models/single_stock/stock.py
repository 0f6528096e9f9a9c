"""Biology by age and the recruitment curve, from whichever parameters the options call for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operating_models.biology.growth import length_at, ogive
from operating_models.biology.recruitment import Recruitment
from operating_models.declaration import Array
from operating_models.model import Parameters


class Biology(NamedTuple):
    mortality: Array
    weight: Array
    spawning_weight: Array
    selectivity: Array
    """By fleet and age."""


def over_ages(values: Array) -> Array:
    """A sum in one fixed order. NumPy's own order depends on the number of draws."""
    return sum(values[1:], start=values[0])


def survivors(mortality: Array) -> Array:
    """Numbers at age for each recruit, in equilibrium under this total mortality."""
    survival = np.exp(-mortality)
    numbers = np.ones_like(survival)
    for age in range(1, len(numbers)):
        numbers[age] = numbers[age - 1] * survival[age - 1]
    numbers[-1] /= 1 - survival[-1]
    return numbers


@dataclass(frozen=True)
class Stock:
    ages: int
    recruitment: Recruitment
    from_growth: bool
    from_steepness: bool

    def biology(self, p: Parameters) -> Biology:
        if self.from_growth:
            length = np.maximum(length_at(np.arange(float(self.ages)), p), 0)
            weight = p["weight_coefficient"] * length ** p["weight_exponent"]
            maturity = ogive(length[1:], p["maturity_length"], p["maturity_width"])
            selectivity = ogive(
                length, p["selectivity_length"][:, None], p["selectivity_width"][:, None]
            )
        else:
            weight, maturity, selectivity = p["weight"], p["maturity"], p["selectivity"]
        spawning_weight = np.vstack([np.zeros_like(weight[0]), weight[1:] * maturity])
        return Biology(p["mortality"], weight, spawning_weight, selectivity)

    def with_curve(self, p: Parameters, at_start: Parameters) -> Parameters:
        """`p` with the curve's a and b (de Moor 2016b, Table 1).

        Steepness refers to the biology at the start, so a later change in that moves no curve.
        """
        if not self.from_steepness:
            return p
        biology, form = self.biology(at_start), self.recruitment.form
        per_recruit = over_ages(survivors(biology.mortality) * biology.spawning_weight)
        h, recruits = p["steepness"], p["unfished_recruits"]
        unfished = recruits * per_recruit
        if form == "beverton_holt":
            a, b = (
                4 * h * recruits / (5 * h - 1),
                np.maximum(unfished * (1 - h) / (5 * h - 1), 1e-200),
            )
        else:
            c = p.get("modified_ricker_c", np.ones_like(h))
            a, b = (
                (5 * h) ** (1 / (1 - 0.2**c)) / per_recruit,
                np.log(5 * h) / (unfished**c * (1 - 0.2**c)),
            )
        return {**p, f"{form}_a": a, f"{form}_b": b}
