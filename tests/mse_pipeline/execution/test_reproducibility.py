"""A value depends on the seed, the draw and the year, and on nothing about how it was run."""

import numpy as np
import pytest

import mse_pipeline as mse
from mse_pipeline.loop.noise import PAGE, Streams
from tests import studies
from tests.studies import assert_same_bits, assert_same_stores, run, small_study


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"workers": 1}, marks=pytest.mark.slow),
        pytest.param({"workers": 2, "block_size": 5}, marks=pytest.mark.slow),
        {"block_size": 1},
        {"block_size": 7},
    ],
    ids=str,
)
def test_workers_and_block_size_change_no_bit(small_store, tmp_path, settings):
    assert_same_stores(small_store, run(small_study(tmp_path), **settings))


def test_blocks_that_straddle_pages_and_tiles_change_no_bit(tmp_path):
    text = studies.SMALL.replace(studies.SCENARIOS, "")
    stores = [
        run(small_study(tmp_path / str(size), text, draws=PAGE + 200, years=12), block_size=size)
        for size in (333, 5000)
    ]
    assert_same_stores(*stores)


def test_the_order_and_company_of_procedures_change_no_bit(small_store, tmp_path):
    many = studies.OMP.replace("[0.05, 0.2]", str([0.2, *np.linspace(0.3, 0.9, 17).tolist(), 0.05]))
    text = studies.HEAD + studies.SCENARIOS + many + studies.NO_CATCH + studies.STATISTICS
    store = run(small_study(tmp_path, text))
    for read in (mse.open_results, mse.open_statistics):
        ours = read(small_store)
        assert_same_bits(ours, read(store).sel(procedure=ours["procedure"].values))


def test_a_larger_run_begins_with_the_smaller_one(small_store, tmp_path):
    larger = mse.open_results(run(small_study(tmp_path, draws=300, years=9)))
    assert_same_bits(mse.open_results(small_store), larger.isel(draw=slice(12), year=slice(5)))


def test_keeping_only_statistics_gives_the_same_ones(small_store, tmp_path):
    store = run(small_study(tmp_path, keep='"statistics"'))
    assert not mse.open_results(store).data_vars
    assert_same_bits(mse.open_statistics(small_store), mse.open_statistics(store))


def test_scenarios_and_procedures_share_recruitment(small_store):
    results = mse.open_results(small_store)
    # South spawners stay far above the hinge, so its recruits show the deviations themselves.
    south = results["sardine_recruits"].sel(area="south").values
    assert (south == south[:1, :1]).all()
    assert len(np.unique(south[0, 0])) == south[0, 0].size


def test_a_change_begins_in_its_year(small_store):
    west = mse.open_results(small_store)["sardine_recruits"].sel(area="west")
    ratio = west.sel(scenario="poor") / west.sel(scenario="base")
    assert (ratio.sel(year=[2016, 2017]) == 1).all()
    assert (ratio.sel(year=2018) == 0.5).all()


def test_streams_do_not_overlap_across_seeds_names_or_pages():
    values = [Streams(seed, range(2 * PAGE), 5).normal(name) for seed in (1, 2, 3) for name in "ab"]
    assert len(np.unique(values)) == np.size(values)
    correlations = np.corrcoef(np.reshape(values, (6, -1))) - np.eye(6)
    assert np.abs(correlations).max() < 0.04


@pytest.mark.parametrize(("draws", "years"), [(1, 1), (1, 3), (2, 1)])
def test_one_draw_one_year_and_one_procedure_keep_their_dimensions(tmp_path, draws, years):
    variability = '[statistics.v]\nkind = "variability"\nvariable = "anchovy_biomass"' * (years > 1)
    text = studies.HEAD + studies.NO_CATCH + studies.STATISTICS + variability
    store = run(small_study(tmp_path, text, draws=draws, years=years))
    assert mse.open_results(store)["sardine_biomass"].shape == (1, 1, draws, years, 2)
    found = mse.open_statistics(store)
    names = ["risk", "worst", "catch", "depletion"] + ["v"] * (years > 1)
    assert all(np.isfinite(found[name]).all() for name in names)
    assert bool(found["catch_se"].isnull().all()) == (draws == 1)
