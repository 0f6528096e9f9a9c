"""Changes that end, ramp or come several at once; grids of scenarios; and recovery from them."""

import numpy as np
import pytest
import xarray as xr

import mse_pipeline as mse
from tests.mse_pipeline.analysis.decision.toy import constant, toy
from tests.studies import assert_same_bits

HALF = {"scale": {"implementation_bias": 0.5}}


def biases(**scenarios):
    """A catch of 1 shows each year's implementation bias."""
    study = toy(scenarios=scenarios, procedures=constant(1), years=8)
    return mse.open_results(mse.run_study(study))["catch"].sum("fleet").isel(procedure=0, draw=0)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (HALF | {"from_year": 2022, "to_year": 2023}, [1, 1, 0.5, 0.5, 1, 1, 1, 1]),
        (HALF | {"to_year": 2020}, [0.5, 1, 1, 1, 1, 1, 1, 1]),
        (HALF | {"from_year": 2021, "ramp_years": 5}, [1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.5, 0.5]),
        (HALF | {"to_year": 2021, "fade_years": 4}, [0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1]),
        (
            {"set": {"implementation_bias": 3}, "ramp_years": 2, "to_year": 2022},
            [2, 3, 3, 1, 1, 1, 1, 1],
        ),
        (
            {
                "set": {"implementation_bias": 2},
                "changes": [
                    HALF | {"from_year": 2021, "to_year": 2024},
                    HALF | {"from_year": 2023},
                ],
            },
            [2, 1, 1, 0.5, 0.5, 1, 1, 1],
        ),
    ],
)
def test_each_year_has_its_share_of_a_change(scenario, expected):
    assert biases(one=scenario).values[0] == pytest.approx(expected)


def test_a_temporary_change_leaves_the_reference_points_and_the_earlier_years():
    change = {"scale": {"mortality": 2, "weight": 0.8}}
    scenarios = {
        "base": {},
        "passing": change | {"from_year": 2022, "to_year": 2023},
        "always": change,
    }
    scenarios["at once"] = change | {"to_year": 2021}
    results = mse.open_results(mse.run_study(toy(scenarios=scenarios, years=6)))
    msy = results["parameters"].sel(parameter=["msy", "unfished_spawning_biomass"], draw=0).values
    assert (msy == msy[0]).all(axis=1).tolist() == [True, True, False, True]
    biomass = results["biomass"].isel(procedure=0, draw=0).values
    assert (biomass[1] == biomass[0]).tolist() == [True, True, False, False, False, False]


def test_a_grid_is_its_scenarios_written_out():
    bad = {"scale": {"recruitment_multiplier": 0.5}, "from_year": 2021, "to_year": 2022}
    high = {"set": {"mortality": 0.4}}
    grid = {
        "r": {"usual": {}, "bad": bad | {"weight": 0.5}},
        "m": {"low": {}, "high": high | {"weight": 3}},
    }
    written = {"a": {}, "b": high, "c": bad, "d": high | {"changes": [bad]}}
    crossed, plain = (
        mse.open_results(mse.run_study(toy(scenarios=each, years=5)))
        for each in ({"ref": {"grid": grid}}, written)
    )
    assert_same_bits(crossed, plain)
    assert crossed["scenario"].values[-1] == "ref[r=bad,m=high]"
    assert crossed["weight"].values.tolist() == [1, 3, 0.5, 1.5]
    assert crossed["m"].values.tolist() == ["low", "high", "low", "high"]


def test_a_grids_years_go_to_the_levels_that_give_none():
    levels = {"none": {}, "half": HALF, "own": HALF | {"from_year": 2023}}
    levels |= {"ramp": HALF | {"ramp_years": 2}, "listed": {"changes": [HALF]}}
    grid = {"from_year": 2021, "to_year": 2022, "grid": {"bias": levels}}
    found = mse.open_results(
        mse.run_study(toy(scenarios={"bad": grid}, procedures=constant(1), years=4))
    )
    catches = found["catch"].isel(procedure=0, draw=0).squeeze().values
    half = [1, 0.5, 0.5, 1]
    assert catches == pytest.approx(
        np.array([[1] * 4, half, [1, 1, 1, 0.5], [1, 0.75, 0.5, 1], half])
    )


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (HALF | {"from_year": 2021, "to_year": 2020}, "to_year: found 2020, but the change begins"),
        (HALF | {"to_year": 2021, "ramp_years": 3}, "the ramp from 2020 ends after that"),
        (HALF | {"fade_years": 2}, "fade_years: needs `to_year`"),
        ({"to_year": 2021}, "and there is neither"),
        ({"changes": [HALF | {"from_year": 2050}]}, "changes.1.from_year: found 2050"),
        ({"changes": [{"scale": {"numbers": 2}}]}, "numbers is a starting value"),
        ({"changes": [{"set": {"mortalty": 2}}]}, "Did you mean 'mortality'"),
        ({"scale": {"maturity": 3}, "to_year": 2021}, r"scenarios.one: maturity\[1\] is 3"),
        ({"grid": {"a": {"x": HALF}, "b": {"y": HALF}}}, "implementation_bias is given twice"),
        (
            {"grid": {"a": {"x": {"set": {"max_f": 1}, "from_year": 2021, "by_year": "f.csv"}}}},
            "either might be meant to override the other",
        ),
        (HALF | {"to_year": 2021, "grid": {"a": {"x": HALF}}}, "`to_year` might be meant for"),
        ({"grid": {"a b": {"x": {}}}}, "the axis 'a b' becomes a name"),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(scenario, message):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(toy(scenarios={"one": scenario}, years=4))


@pytest.mark.parametrize(
    ("more", "years"), [({}, [0, 1, np.nan, 4]), ({"for_years": 2}, [0, 3, np.nan, np.nan])]
)
def test_years_to_recovery(more, years):
    paths = [[0, 9, 9, 9, 1, 9], [9, 1, 5, 1, 5, 5], [9, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 6]]
    statistic = {"kind": "years_to_recovery", "variable": "b", "threshold": 5, "from_year": 2001}
    results = xr.Dataset(
        {"b": (("scenario", "procedure", "draw", "year"), np.array(paths, float)[None, :, None])},
        {"scenario": ["base"], "procedure": list("abcd"), "year": range(2000, 2006)},
    )
    np.testing.assert_equal(
        mse.compute_statistics(results, {"t": statistic | more})["t"][0].values, years
    )
