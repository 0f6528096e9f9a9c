"""Pulses and regimes, as a study sees them."""

import numpy as np
import pytest

import mse_pipeline as mse
from tests.studies import NO_CATCH, example_with

HEAVY = '[procedures.heavy]\nrule = "joint_candidate"\nparameters.harvest_rate = 0.6\n'
CALM = """
options = { pulses = false, regimes = true, wts_recruitment = "constant", \
cts_recruitment = "constant", anchovy_recruitment = "constant", mean_curves = [] }
""" + "".join(
    f"set.{stock}_constant_recruits = 10\nset.{stock}_recruitment_sd = 0\n"
    for stock in ("cts", "wts", "anchovy")
)


def results(folder, scenario, procedures=NO_CATCH, **sizes):
    tables = f"[scenarios.base]\n{scenario}\n{procedures}"
    plan = example_with("sardine-anchovy-2025", folder, tables, **sizes)
    return mse.open_results(mse.run_study(plan, workers=0)).isel(scenario=0)


def wts(results, name):
    return results[f"sardine_{name}"].sel(stock="wts")


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return results(tmp_path_factory.mktemp("usual"), "", NO_CATCH + HEAVY, draws=1000, years=60)


def test_pulses_fill_three_years_in_34(usual):
    assert usual["wts_pulse"].isel(year=slice(3, None)).values.mean() == pytest.approx(
        3 / 34, abs=0.006
    )


def test_a_pulse_lasts_three_years_and_the_next_can_follow_at_once(usual):
    years = np.pad(usual["wts_pulse"].sel(procedure="none").values, ((0, 0), (1, 1)))
    starts, ends = (np.nonzero(np.diff(years) == step)[1] for step in (1, -1))
    lengths = (ends - starts)[ends < 60]
    assert not (lengths % 3).any()
    assert (lengths > 3).mean() == pytest.approx(1 / 32, abs=0.012)


def test_a_pulse_has_the_stated_size_and_is_in_the_west(usual):
    unfished = usual.sel(procedure="none")
    full = (unfished["wts_pulse"] == 1) & (wts(unfished, "spawning_biomass").sum("area") > 40)
    west, south = wts(unfished, "recruits").values[full.values].T
    assert np.median(west + south) == pytest.approx(150, rel=0.015)
    assert np.log(west + south).std() == pytest.approx(0.2, abs=0.01)
    np.testing.assert_allclose(west / (west + south), 0.99, rtol=1e-6)


def test_every_procedure_has_the_same_pulses_which_shrink_below_the_hinge(usual):
    none, heavy = usual["wts_pulse"].values == 1
    np.testing.assert_array_equal(none, heavy)
    spawners, recruits = (
        wts(usual, name).sum("area").values[:, none] for name in ("spawning_biomass", "recruits")
    )
    assert (spawners[1] < 30).sum() > 20
    np.testing.assert_allclose(*(recruits / np.minimum(1, spawners / 40)), rtol=1e-5)


def test_a_forced_pulse_comes_in_its_year(tmp_path):
    forced = "set = { forced_pulse_year = 2028, pulse_probability = 0 }"
    found = results(tmp_path, forced, draws=5, years=8).sel(procedure="none")
    assert (found["wts_pulse"] == found["year"].isin([2028, 2029, 2030])).all()
    assert (wts(found, "recruits").sel(area="west", year=2028) > 70).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("forced_pulse_year = 2024", "found 2024, but the years are 2025 to 2044"),
        ("forced_pulse_year = 2045", "found 2045, but the years are 2025 to 2044"),
        ("forced_pulse_year = 2028.5", "forced_pulse_year must be a whole number"),
        ("pulse_duration = 2.5", "pulse_duration must be a whole number"),
    ],
)
def test_a_pulse_that_could_not_come_is_refused(tmp_path, values, message):
    with pytest.raises(mse.InputError, match=f"scenarios.base.set.*{message}"):
        results(tmp_path, f"set = {{ {values} }}")


def test_all_stocks_switch_regime_together_at_the_stated_rate(tmp_path):
    found = results(tmp_path, CALM, draws=1000, years=30).sel(procedure="none")
    recruits = found["anchovy_recruits"].values
    assert np.unique(recruits).tolist() == [5, 10]
    for stock in ("cts", "wts"):
        own = found["sardine_recruits"].sel(stock=stock).sum("area")
        np.testing.assert_allclose(own, recruits, rtol=1e-6)
    poor = recruits == 5
    assert poor[:, 0].mean() == pytest.approx(0.1, abs=0.03)
    for was in (False, True):
        assert (poor[:, 1:] != was)[poor[:, :-1] == was].mean() == pytest.approx(0.1, abs=0.008)
