"""A plain reading of the general assessment's population, which also makes simulated data.

It shares no code with the project. Every value is invented. Run as a module, it writes the tables
of the example `single-stock-assessment`.
"""

from math import exp

import numpy as np

YEARS, AGES = range(2001, 2026), range(7)
WEIGHT = (0, 25, 42, 53, 60, 65, 70)
CATCH_WEIGHT = (18, 35, 48, 57, 63, 68, 72)
MATURITY = (0, 0.6, 1, 1, 1, 1, 1)
MORTALITY = (0.9, 0.6, 0.5, 0.45, 0.4, 0.4, 0.4)
SURVEYS = {
    "spring": {"month": 4, "ages": [1, 6]},
    "juveniles": {"month": 10, "ages": [0, 0], "counts": "numbers", "unit": "million"},
}


def selectivity(half, width):
    rising = [1 / (1 + exp((half - age) / width)) for age in AGES]
    return [each / rising[-1] for each in rising]


def year(numbers, tonnage, selected, mortality=MORTALITY):
    """The numbers in each half of a quarter, those caught, and the next year's without recruits.

    A quarter of `tonnage` is taken in the middle of each quarter.
    """
    halves, caught = [], [0.0] * len(AGES)
    for half in range(8):
        if half % 2:
            supply = sum(n * s * w for n, s, w in zip(numbers, selected, CATCH_WEIGHT, strict=True))
            taken = [
                n * s * min(tonnage / 4 / supply, 0.95)
                for n, s in zip(numbers, selected, strict=True)
            ]
            numbers = [n - each for n, each in zip(numbers, taken, strict=True)]
            caught = [a + b for a, b in zip(caught, taken, strict=True)]
        halves.append(numbers)
        numbers = [n * exp(-m / 8) for n, m in zip(numbers, mortality, strict=True)]
    return halves, caught, [0.0, *numbers[:-2], numbers[-2] + numbers[-1]]


def spawners(numbers):
    return sum(n * w * f for n, w, f in zip(numbers, WEIGHT, MATURITY, strict=True))


def surveyed(halves):
    """The numbers at age on 1 April without age 0, their biomass, and age 0 on 1 October."""
    spring = [0.0, *halves[2][1:]]
    return spring, float(np.dot(spring, WEIGHT)), halves[6][0]


def simulate(seed, fault=None):
    """Tables as a user would give them, and the true spawners. Fishing rises, and then eases."""
    rng, selected = np.random.default_rng(seed), selectivity(1.5, 0.5)
    numbers, truth = [0.0, 4, 2.2, 1.3, 0.8, 0.5, 1], []
    tables = {name: [] for name in ("catches", "surveys", "survey_ages", "catch_ages")}

    def sample(table, values, fish, **keys):
        if fault == "clustered samples":
            values, fish = values * np.exp(rng.normal(0, 0.3) * np.array(AGES)), 1000
        counts = rng.multinomial(fish, np.divide(values, sum(values)))
        tables[table] += [{**keys, "age": a, "number": n} for a, n in enumerate(counts) if n]

    for k, when in enumerate(YEARS):
        truth.append(parents := spawners(numbers))
        numbers[0] = 12 * parents / (60 + parents) * rng.lognormal(-0.18, 0.6)
        rate = 0.1 + 0.45 * np.sin(np.pi * k / len(YEARS)) ** 2
        tonnage = (
            parents * rate * rng.lognormal(0, 0.15) * (0.03 if fault == "light fishing" else 1)
        )
        dying = 2 if fault == "rising mortality" and k > 18 else 1
        halves, caught, numbers = year(numbers, tonnage, selected, np.multiply(MORTALITY, dying))
        spring, biomass, juveniles = surveyed(halves)
        if fault == "noise":
            juveniles = rng.lognormal(1, 0.8)
        if fault == "drift":
            juveniles *= 3 if k > 12 else 1
        tables["catches"].append({"year": when, "catch": round(1000 * tonnage)})
        for name, value, cv in (
            ("spring", 0.9 * biomass, 0.2),
            ("juveniles", 500 * juveniles, 0.3),
        ):
            estimate = round(value * rng.lognormal(0, cv), 1)
            tables["surveys"].append({"year": when, "survey": name, "estimate": estimate, "cv": cv})
        sample("survey_ages", spring, 60, year=when, survey="spring")
        sample("catch_ages", caught, 100, year=when)
    columns = zip(AGES, WEIGHT, CATCH_WEIGHT, MATURITY, MORTALITY, strict=True)
    names = "age", "weight", "catch_weight", "maturity", "mortality"
    return tables | {"biology": [dict(zip(names, row, strict=True)) for row in columns]}, truth


if __name__ == "__main__":
    from tests.mse_pipeline.conditioning.simulated import write_tables
    from tests.studies import EXAMPLES

    write_tables(EXAMPLES / "single-stock-assessment", simulate(1)[0])
