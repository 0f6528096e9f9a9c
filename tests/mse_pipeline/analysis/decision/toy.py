"""A stock whose first year can be worked out by hand: its spawners are 20 n1 + 30 n2."""

import tomllib

from tests.studies import PLAIN

FIRST_YEAR = {"to_year": 2020}
SPAWNERS = {"kind": "level", "variable": "spawning_biomass"} | FIRST_YEAR
CATCH = {"kind": "level", "variable": "catch"} | FIRST_YEAR


def toy(posterior=None, values=(), **tables):
    study = tomllib.loads(PLAIN) | {"years": 2, "statistics": {"spawners": SPAWNERS}} | tables
    given = study["model"]["set"] | {"recruitment_sd": 0} | dict(values)
    if posterior is not None:
        drawn = {name.partition("[")[0] for name in posterior}
        given = {name: value for name, value in given.items() if name not in drawn}
    study["model"] |= {"set": given, "posterior": posterior}
    return study


def constant(*catches):
    return {
        f"c{each}": {"rule": "constant_catch", "parameters": {"catch": each}} for each in catches
    }
