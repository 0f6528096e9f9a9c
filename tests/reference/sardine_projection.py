"""A plain reading of the sardine projection under given catches, to check the kernel against.

One replicate, scalar arithmetic, and no code shared with the project. Equations are numbered as in
Appendix F of de Moor, Coetzee and Butterworth (2019). Units are thousand tonnes, billions and
grams, so numbers times weight is tonnage. Year y runs from November y - 1 to November y.

Throughout, `p` is the parameters in force, `z(stream)` and `u(stream)` are the year's normal and
uniform numbers, and `numbers[area]` is a list by age from 0.
"""

from math import exp

from tests.reference.sardine_anchovy import (
    AREAS,
    aged,
    dot,
    effective,
    elements,
    harvest_rate,
    mortality,
    move,
    ranked,
    ratio,
    simulated_recruits,
    spawning_biomass,
)

AGES = range(6)


def directed_catch(tonnage, alive, selectivity, weight, cap):
    """Numbers caught by age (F7). What a capped age cannot give is asked of the younger ones."""
    caught = [0.0] * 6
    for oldest in (5, 4, 3, 2, 1):
        ages = range(oldest + 1)
        f = ratio(tonnage, sum(alive[a] * selectivity[a] * weight[a] for a in ages))
        if f * selectivity[oldest] <= cap:
            break
        if oldest == 1:  # ages 0 and 1 go together, and the rest is not caught
            f = cap / selectivity[1]
        else:
            caught[oldest] = cap * alive[oldest]
            tonnage = max(0.0, tonnage - caught[oldest] * weight[oldest])
    for a in ages:
        caught[a] = f * selectivity[a] * alive[a]
    return caught


def fish(options, p, area, limits, numbers, m):
    """One area's year, with a pulse half-way. Returns the survivors by age, and the outputs."""
    tac, allowance = limits[f"sardine_tac[{area}]"], limits[f"bycatch_allowance[{area}]"]
    tried, w = p["sardine_uptake"] * tac, p[f"{area}_weight"]
    s = p[f"{area}_{'logistic_' * (options['selectivity'] == 'logistic')}selectivity"]
    weight = [(w[a] + w[min(a + 1, 5)]) / 2 for a in AGES]  # F5
    selectivity = [each / max(s) for each in s]
    alive = [numbers[a] * exp(-m[a] / 2) for a in AGES]

    # F7: the bycatch takes one share of ages 0 and 1, then the directed fishery has its turn.
    share = min(p["bycatch_cap"], ratio(allowance, dot(alive[:2], weight[:2])))
    bycatch = [share * alive[a] if a < 2 else 0.0 for a in AGES]
    unmet = max(0.0, allowance - dot(bycatch, weight))
    with_directed = ratio(p[f"{area}_small_sardine_share"] * tried, weight[0])
    bycatch[0] = min(bycatch[0] + with_directed, p["bycatch_cap"] * alive[0])
    alive = [alive[a] - bycatch[a] for a in AGES]
    caught = directed_catch(tried, alive, selectivity, weight, p["catch_cap"])

    small, directed = dot(bycatch, weight), dot(caught, weight)
    return [(alive[a] - caught[a]) * exp(-m[a] / 2) for a in AGES], {
        f"sardine_catch[{area}]": directed + small,
        f"sardine_directed_catch[{area}]": directed,
        f"small_sardine_bycatch[{area}]": small,
        f"sardine_shortfall[{area}]": max(0.0, tried - directed),
        f"bycatch_shortfall[{area}]": unmet,
    }


def recruit(options, p, z, u, parents, residual):
    """Each area's recruits and residual."""
    found = {c: simulated_recruits(options, p, z, u, c, parents[c], residual[c]) for c in AREAS}
    if options["resample_together"]:
        e = found["west"][1]
        south = p["south_recent_recruits"][ranked(p["west_recent_recruits"], e)]
        found["south"] = south * p["south_recruitment_multiplier"] * (parents["south"] > 0), e
    return found


def reported(options, p, biomass):  # D13
    as_surveyed = options["biomass"] == "as_surveyed"
    return {c: biomass[c] * (p[f"{c}_survey_bias"] if as_surveyed else 1.0) for c in AREAS}


def project(options, parameters, normal, uniform, limits):
    """Project one replicate. Returns an empty opening, then every output of each year.

    `parameters[0]` holds at the starting November and `parameters[y]` in year y, whose (initial,
    final) limits are `limits[y - 1]`. `normal` and `uniform` take a stream's name and a year.
    """

    def noise(y):
        return (lambda stream: normal(stream, y)), (lambda stream: uniform(stream, y))

    rates = mortality(parameters, normal, ["sardine"])
    p, (z, u) = parameters[0], noise(0)
    numbers = {area: [0.0, *p[f"{area}_numbers"]] for area in AREAS}
    residual = {area: p[f"{area}_recruitment_residual"] for area in AREAS}
    parents = effective(p, {area: spawning_biomass(p, area, numbers[area]) for area in AREAS})
    for area, simulated in recruit(options, p, z, u, parents, residual).items():
        if f"{area}_initial_recruits" in p:
            numbers[area][0] = p[f"{area}_initial_recruits"]
        else:
            numbers[area][0], residual[area] = simulated
    biomass = {area: dot(numbers[area], p[f"{area}_weight"]) for area in AREAS}
    years = [{}]

    for y, (_, final) in enumerate(limits, start=1):
        opening = reported(options, p, biomass)
        p, (z, u), out = parameters[y], noise(y), {}
        m = [rates[y]["sardine", "adult" if age else "juvenile"] for age in AGES]
        for area in AREAS:
            left, catches = fish(options, p, area, final, numbers[area], m)
            numbers[area] = aged(left)  # F1, F2
            rate = harvest_rate(catches[f"sardine_catch[{area}]"], opening[area])
            out |= catches | {f"sardine_area_harvest_rate[{area}]": rate}

        move(options, p, z, u, numbers, biomass)  # F3

        # Spawn, recruit and weigh (D11-D13).
        spawners = {area: spawning_biomass(p, area, numbers[area]) for area in AREAS}
        parents = effective(p, spawners)
        for area, simulated in recruit(options, p, z, u, parents, residual).items():
            numbers[area][0], residual[area] = simulated
        biomass = {area: dot(numbers[area], p[f"{area}_weight"]) for area in AREAS}

        out |= elements("sardine_biomass", reported(options, p, biomass))
        out |= elements("sardine_spawning_biomass", spawners)
        out |= elements("sardine_effective_spawning_biomass", parents)
        out |= elements("sardine_recruits", {area: numbers[area][0] for area in AREAS})
        out |= {f"sardine_numbers[{area},{a}]": numbers[area][a] for area in AREAS for a in AGES}
        years.append(out)
    return years
