"""The compiled joint model against a plain second version, a worked year, and what must hold."""

import itertools
from typing import get_args

import numpy as np
import pytest

from operating_models.biology.recruitment import Form
from operating_models.south_africa.sardine_anchovy import SardineAnchovy
from tests.operating_models import joint_cases
from tests.operating_models.harness import for_model, step_through, total
from tests.operating_models.joint_cases import KNOWN, STOCKS, Case
from tests.reference import sardine_anchovy as reference

BOTH = ("sardine_tac", "small_sardine_allowance")
STRUCTURES = [
    {},
    {"sardine_stocks": 1},
    {"movement": "biomass"},
    {"west_share": "biomass_over_tac"},
    {"mean_curves": STOCKS},
    {"mean_curves": STOCKS, "sardine_stocks": 1},
]


def assert_matches_reference(case, draws=None):
    case.assert_matches(reference.project, case.known, draws=draws)


@pytest.mark.parametrize("by_area", [(), BOTH, BOTH[:1], BOTH[1:]])
@pytest.mark.parametrize("options", STRUCTURES, ids=str)
def test_agrees_with_the_reference_in_every_structure(options, by_area):
    assert_matches_reference(Case(1, options, by_area=by_area))


@pytest.mark.parametrize(
    "known", [None, KNOWN, KNOWN | {"bycatch_ratio": 0.056}], ids=["", "a", "b"]
)
@pytest.mark.parametrize("stocks", [1, 2])
@pytest.mark.parametrize("form", get_args(Form))
def test_agrees_with_the_reference_for_every_form_of_recruitment(form, stocks, known):
    options = {f"{stock}_recruitment": form for stock in STOCKS} | {"sardine_stocks": stocks}
    assert_matches_reference(Case(2, options, known=known))


def test_agrees_with_the_reference_across_tiles_with_recruits_given():
    given = {"west_initial_recruits": 7.0, "anchovy_initial_recruits": 420.0}
    assert_matches_reference(Case(3, draws=600, values=given, known=KNOWN), [0, 255, 256, 511, 599])


def test_the_cases_reach_closures_and_caps():
    years = Case(1).run()[1:]
    for name in ("anchovy_closed", "sardine_shortfall[west]", "anchovy_shortfall"):
        assert 0.05 < np.mean([year[name] > 0 for year in years]) < 0.95, name


class FixedNoise:
    def __init__(self, z):
        self.z = z

    def normal(self, stream):
        return np.full((2, 1), self.z)

    def uniform(self, stream):
        return np.full((2, 1), 0.5)


# Worked by a separate program from de Moor (2016a), with every standard normal at 0 or at 0.5.
WORKED = {
    "sardine_recruit_survey[west]": (2.206364, 2.70371),
    "sardine_recruit_survey[south]": (0.2801088, 0.4004011),
    "anchovy_recruit_survey": (109.444, 141.5957),
    "bycatch_ratio": (0.02290149, 0.03446721),
    "west_share": (0.2506588, 0.8602297),
    "bycatch_wanted": (4.668924, 8.956056),
    "adults_west": (23.29282, 68.60002),
    "sardine_directed_catch[south]": (48.70718, 55.90811),
    "small_west": (6.320637, 18.76368),
    "bycatch_with_sardine[south]": (1.948287, 2.236324),
    "anchovy_catch": (350.5, 201.4813),
    "sardine_spawning_biomass[west]": (29.55817, 15.4023),
    "sardine_spawning_biomass[south]": (173.8834, 167.4651),
    "sardine_effective_spawning_biomass[west]": (43.46884, 28.79951),
    "anchovy_spawning_biomass": (1136.736, 1226.198),
    "sardine_recruits[west]": (15.6, 23.20231),
    "sardine_recruits[south]": (3.25, 5.549207),
    "anchovy_recruits": (423.2235, 623.2101),
    "sardine_biomass[west]": (134.1584, 94.6259),
    "sardine_biomass[south]": (338.9992, 324.6496),
    "anchovy_biomass": (2126.944, 2379.917),
    "sardine_survey[west]": (98.33807, 107.1792),
    "sardine_survey[south]": (248.4864, 333.8595),
    "anchovy_survey": (1403.783, 1747.316),
}


@pytest.mark.parametrize(
    ("case", "z", "initial", "final"),
    [(0, 0.0, (60, 250, 25), (65, 350, 31)), (1, 0.5, (400, 250, 3), (400, 450, 4))],
)
def test_reproduces_the_worked_year(case, z, initial, final):
    model = SardineAnchovy(mean_curves=("anchovy",))
    central = {
        "west_numbers": [2.013, 0.358, 0.250, 0.145, 0.054],
        "south_numbers": [4.136, 2.354, 0.740, 0.860, 0.416],
        "anchovy_numbers": [173.4, 51.4, 33.1, 13.0],
        "past_movement": [0.3],
        "older_movement": 0.31,
        "small_sardine_share_low": 0.04,
        "small_sardine_share_high": 0.04,
        "anchovy_beverton_holt_a": 1349,
        "anchovy_beverton_holt_b": 1719,
        "anchovy_initial_recruits": 420,
        "anchovy_recruitment_residual": 0,
        "anchovy_recruitment_sd": 0.69,
        "west_recruitment_sd": 0.82,
        "south_recruitment_sd": 1.07,
    }
    for stock, values in {"west": (7, 15.6, 21.2, 0.55), "south": (1.8, 3.25, 0.5, 0.275)}.items():
        names = ("initial_recruits", "hockey_stick_a", "hockey_stick_b", "recruit_survey_bias")
        central |= {f"{stock}_{name}": value for name, value in zip(names, values, strict=True)}
        central |= {f"{stock}_survey_bias": 0.733, f"{stock}_recruitment_residual": 0}
    parameters = for_model(model, joint_cases.base_values(1) | central, 1)

    def limits(sardine, anchovy, bycatch):
        values = sardine, anchovy, bycatch, 0.07 * sardine, 7, 1, 0.5
        return {
            k.name: np.full(1, float(v))
            for k, v in zip(model.declare().limits, values, strict=True)
        }

    year = step_through(
        model, [parameters] * 2, FixedNoise(z), [(limits(*initial), limits(*final))]
    )[1]
    year["west_share"] = year["sardine_tac[west]"] / final[0]
    year["adults_west"] = year["sardine_directed_catch[west]"] + year["large_sardine_bycatch"]
    year["small_west"] = year["sardine_catch[west]"] - year["adults_west"]
    for name, values in WORKED.items():
        assert year[name][0] == pytest.approx(values[case], rel=1e-6), name


@pytest.mark.parametrize("options", STRUCTURES[:4], ids=str)
@pytest.mark.parametrize("seed", range(3))
class TestProperties:
    def test_nothing_is_negative_or_undefined(self, seed, options):
        for year in Case(seed, options, draws=300, years=30).run():
            for name, values in year.items():
                assert (np.isfinite(values) & (values >= 0)).all(), name

    def test_catch_never_exceeds_its_limit(self, seed, options):
        case = Case(seed, options, draws=300, by_area=BOTH[: 2 * (seed % 2)], may_fall=False)
        for year, (_, final) in zip(case.run()[1:], case.limits, strict=True):
            allowed = {
                "anchovy_catch": final["anchovy_tac"] + final["anchovy_allowance"],
                "bycatch_with_anchovy": final["bycatch_allowance"],
                "bycatch_with_round_herring": final["round_herring_allowance"],
                "large_sardine_bycatch": final["large_sardine_allowance"],
            }
            for name, limit in allowed.items():
                assert (year[name] <= limit * (1 + 1e-12)).all(), name
            for catch, limit in zip(
                ("sardine_directed_catch", "bycatch_with_sardine"), BOTH, strict=True
            ):
                caught = np.array([year[f"{catch}[{area}]"] for area in ("west", "south")])
                if limit in final:
                    assert (caught.sum(axis=0) <= final[limit] * (1 + 1e-12)).all(), catch
                else:
                    assert (caught <= [final[f"{limit}[west]"], final[f"{limit}[south]"]]).all()

    def test_a_closure_never_raises_catch(self, seed, options):
        case = Case(seed, options, draws=300, years=1)
        closed = case.run()[1]
        case.limits[0][1]["bycatch_allowance"] = np.full(300, 1e9)
        free = case.run()[1]
        assert closed["anchovy_closed"].any()
        assert not free["anchovy_closed"].any()
        for name in ("anchovy_catch", "bycatch_with_anchovy"):
            assert (closed[name] <= free[name] * (1 + 1e-12)).all()

    def test_fish_are_conserved(self, seed, options):
        """With no natural deaths and one catch weight, what leaves the sea is reported catch."""
        case = Case(seed, options, draws=300)
        for p in case.parameters:
            for name in p:
                if name.endswith("_mortality"):
                    p[name][:] = 0
                elif name.endswith("_catch_weight"):
                    p[name][:] = 8 if name.startswith("anchovy") else 50
        years = case.run()[1:]
        for before, after in itertools.pairwise(years):
            for species, weight in (("sardine", 50), ("anchovy", 8)):
                was = total(before, f"{species}_numbers")
                left = total(after, f"{species}_numbers") - total(after, f"{species}_recruits")
                caught = total(after, f"{species}_catch") / weight
                np.testing.assert_allclose(left + caught, was, rtol=1e-9)


def test_fleets_that_share_a_stock_all_get_their_limits():
    case = Case(
        0,
        draws=50,
        years=1,
        by_area=BOTH,
        values={"west_numbers": [40] * 5, "west_initial_recruits": 90},
    )
    case.parameters[1]["sardine_uptake"][:] = 1
    year, (_, final) = case.run()[1], case.limits[0]
    np.testing.assert_array_equal(year["sardine_directed_catch[west]"], final["sardine_tac[west]"])
    np.testing.assert_array_equal(year["large_sardine_bycatch"], final["large_sardine_allowance"])
    np.testing.assert_array_equal(
        year["bycatch_with_round_herring"], final["round_herring_allowance"]
    )


@pytest.mark.parametrize("form", get_args(Form))
@pytest.mark.parametrize(
    "empty", [STOCKS, STOCKS[:3], STOCKS[3:]], ids=["both", "sardine", "anchovy"]
)
def test_a_collapsed_stock_gives_zeros(empty, form):
    options = {f"{stock}_recruitment": form for stock in STOCKS} | {"movement": "biomass"}
    values = {f"{stock}_numbers": 0 for stock in empty}
    case = Case(0, options, values=values)
    for year in case.run()[1:]:
        assert all(np.isfinite(values).all() for values in year.values())
        for species in {"sardine", "anchovy"} & set(empty):
            for variable in ("biomass", "catch", "survey", "recruits", "harvest_rate"):
                assert not total(year, f"{species}_{variable}").any()
