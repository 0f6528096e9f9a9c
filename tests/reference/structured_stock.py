"""A stock with groups, seasons, fleets and discards, for one replicate, one fish at a time.

Parameters are nested lists with every dimension: year, fleet, season, group and age, as they apply.
"""

import itertools
import math

from scipy import optimize


class Stock:
    def __init__(self, options, p, biology_year, fishery_year):
        self.options, self.p = options, p
        self.ages = range(options["oldest_age"] - options["first_age"] + 1)
        self.groups, self.fleets = range(len(options["groups"])), range(len(options["fleets"]))
        self.seasons = range(options["seasons"])
        self.classes = list(itertools.product(self.groups, self.ages))
        for name in ("selectivity", "landed_share"):
            setattr(self, name, p[name][fishery_year])
        for name in ("weight", "spawning_output", "mortality", "catch_weight", "landed_weight"):
            setattr(self, name, p[name][biology_year])
        self.m_before = p["mortality_before_spawning"][biology_year]
        self.f_before = p["fishing_before_spawning"][biology_year]

    def fished(self, numbers, f):
        """Each fleet's catch and landings, the spawning biomass, and the survivors."""
        catch, landings = [0.0] * len(f), [0.0] * len(f)
        spawners, survivors = 0.0, {}
        for g, a in self.classes:
            alive = spawning = numbers[g, a]
            for s in self.seasons:
                m = self.mortality[s][g][a] * self.p["mortality_multiplier"]
                by_fleet = [f[k] * self.selectivity[k][s][g][a] for k in self.fleets]
                z = m + sum(by_fleet)
                for k in self.fleets:
                    killed = alive * by_fleet[k] / z * (1 - math.exp(-z))
                    catch[k] += killed * self.catch_weight[k][s][g][a]
                    kept = killed * self.landed_share[k][s][g][a]
                    landings[k] += kept * self.landed_weight[k][s][g][a]
                spawning *= math.exp(-m * self.m_before[s][a] - sum(by_fleet) * self.f_before[s][a])
                alive *= math.exp(-z)
            spawners += spawning * self.spawning_output[g][a]
            survivors[g, a] = alive
        return catch, landings, spawners, survivors

    def overall_f(self, f):
        yearly = {
            (g, a): sum(
                f[k] * self.selectivity[k][s][g][a] for k in self.fleets for s in self.seasons
            )
            for g, a in self.classes
        }
        if self.options["mean_f_ages"] is None:
            return max(yearly.values())
        low, high = (age - self.options["first_age"] for age in self.options["mean_f_ages"])
        return sum(
            value * self.p["recruit_share"][g] / (high - low + 1)
            for (g, a), value in yearly.items()
            if low <= a <= high
        )

    def f_for(self, numbers, limits):
        """Whatever the kind of limit, as many equations as fleets."""
        share, names = self.p["fleet_share"], self.options["fleets"]
        by_catch = (self.options["control"], self.options["fleet_share_of"]) == ("catch", "limit")

        def misfit(logs):
            f = [math.exp(each) for each in logs]
            catch = self.fished(numbers, f)[0]
            if f"tac[{names[0]}]" in limits:
                return [math.log(catch[k] / limits[f"tac[{names[k]}]"]) for k in self.fleets]
            if f"target_f[{names[0]}]" in limits:
                alone = [
                    self.overall_f([f[k] * (k == j) for j in self.fleets]) for k in self.fleets
                ]
                return [math.log(alone[k] / limits[f"target_f[{names[k]}]"]) for k in self.fleets]
            level = (
                sum(catch) / limits["tac"]
                if "tac" in limits
                else self.overall_f(f) / limits["target_f"]
            )
            shared = catch if by_catch else f
            return [math.log(level * shared[k] / sum(shared) / share[k]) for k in self.fleets]

        solved = optimize.root(misfit, [-2.0] * len(share), tol=1e-13)
        assert max(map(abs, solved.fun)) < 1e-10
        return [math.exp(each) for each in solved.x]


def recruits_from(options, p, spawners, residual):
    form = options["recruitment_forms"][round(p["recruitment_form"]) - 1]
    if form == "constant":
        median = p["constant_recruits"]
    else:
        a, b = p[f"{form}_a"], p[f"{form}_b"]
        median = {
            "hockey_stick": a * min(spawners / b, 1),
            "beverton_holt": a * spawners / (b + spawners),
            "ricker": a * spawners * math.exp(-b * spawners),
        }[form]
    felt = max(min(residual, p["recruitment_cutoff"]), -p["recruitment_cutoff"])
    return median * p["recruitment_multiplier"] * math.exp(p["recruitment_sd"] * felt)


def project(options, p, normal, uniform, limits):
    lag, residual = options["recruitment_lag"], p["recruitment_residual"]
    spawned = dict(zip(range(-1, -lag - 1, -1), p.get("past_spawning_biomass", ()), strict=True))
    numbers = {(g, a): n for g, row in enumerate(p["numbers"]) for a, n in enumerate(row, 1)}
    for y, limit in enumerate(limits):
        past = [
            int(uniform(each, y) * len(options[f"{each}s"]))
            for each in ("biology_year", "fishery_year")
        ]
        first = options["start_biology_year"]
        if y == 0 and first:
            past[0] = [*options["biology_years"], first].index(first)
        stock, rho = Stock(options, p, *past), p["recruitment_correlation"]
        residual = rho * residual + math.sqrt(1 - rho**2) * normal("stock_recruitment", y)
        spawned[y] = 50.0
        for _ in range(1 if lag else 40):
            recruits = recruits_from(options, p, spawned[y - lag], residual)
            numbers |= {(g, 0): recruits * p["recruit_share"][g] for g in stock.groups}
            f = stock.f_for(numbers, limit)
            catch, landings, spawned[y], survivors = stock.fished(numbers, f)
        yield {
            "biomass": sum(numbers[g, a] * stock.weight[g][a] for g, a in stock.classes),
            "spawning_biomass": spawned[y],
            "recruits": recruits,
            "fishing_mortality": stock.overall_f(f),
            **{f"catch[{name}]": each for name, each in zip(options["fleets"], catch, strict=True)},
            **{f"landings[{n}]": each for n, each in zip(options["fleets"], landings, strict=True)},
        }
        numbers = {(g, a): survivors[g, a - 1] for g, a in stock.classes if a}
        for g in stock.groups:
            numbers[g, stock.ages[-1]] += survivors[g, stock.ages[-1]]
