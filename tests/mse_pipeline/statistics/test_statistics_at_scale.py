"""What statistics cost in reads and memory, and where Excel ends."""

import collections
import math
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import mse_pipeline as mse
from mse_pipeline.statistics import estimate
from mse_pipeline.statistics.declared import Declared
from mse_pipeline.statistics.level import Level
from mse_pipeline.statistics.summary import Design, summarise
from mse_pipeline.store import exports, trajectories
from mse_pipeline.store.location import Location
from tests.studies import PLAIN, assert_same_bits, plain_study, run

STUDY = f"""keep = "trajectories"
{PLAIN}
[procedures.some]
rule = "constant_catch"
grid = {{ catch = {list(range(1, 20))} }}

[statistics.cost]
kind = "against_no_catch"
variable = "spawning_biomass"
reference = "some[catch=19]"

[statistics.biomass]
kind = "level"
variable = "spawning_biomass"
relative_to = "unfished_recruits"

[statistics.risk]
kind = "ever_below"
variable = "spawning_biomass"
threshold = "unfished_recruits"
"""


def test_recomputing_reads_each_chunk_once(tmp_path, monkeypatch):
    store = run(study := plain_study(tmp_path, text=STUDY), block_size=2)
    results, reads, read = mse.open_results(store), collections.Counter(), Location.read
    whole = mse.compute_statistics(results, study)
    xr.testing.assert_allclose(whole, mse.open_statistics(store), rtol=1e-3, atol=1e-6)
    monkeypatch.setattr(trajectories, "_VALUES_AT_ONCE", 5)
    monkeypatch.setattr(Location, "read", lambda self, key: reads.update([key]) or read(self, key))
    assert_same_bits(mse.compute_statistics(results, study), whole)
    chunks = {key: count for key, count in reads.items() if key.startswith(("spawn", "param"))}
    assert list(chunks.values()) == [1] * 6
    assert_same_bits(
        mse.compute_statistics(
            results[["spawning_biomass"]].assign_coords(parameters=results["parameters"]).load(),
            study,
        ),
        whole,
    )


def test_a_flag_that_a_rule_does_not_report_is_no_failure(small_store):
    results = mse.open_results(small_store)
    flag = next(name for name, each in results.items() if "reported_by_rule" in each.attrs)
    wanted = {"low": {"kind": "share_of_years", "variable": flag}}
    found = mse.compute_statistics(results, wanted).sel(scenario="base")
    assert found["low"].isnull().values.tolist() == [True, False, False]
    assert not found["failure"].values.any()
    lost = results.where(results["beta"] != 0.2)
    found = mse.compute_statistics(lost, wanted).sel(scenario="base")
    assert list(map(bool, found["failure"].values)) == [False, False, True]


def plain_percentile(values, weights, share):
    draws = values.shape[1]
    width = 1.96 * math.sqrt(share * (1 - share) / draws)
    shares = [max(share - width, 0), share, min(share + width, 1)]
    order = np.argsort(values, axis=None, kind="stable")
    each = weights[order // draws]
    if (weights == weights[0]).all():
        positions = np.linspace(0, 1, values.size)
    else:
        middles = np.cumsum(each) - each / 2
        positions = (middles - middles[0]) / (middles[-1] - middles[0])
    low, value, high = np.interp(shares, positions, values.ravel()[order])
    below = values <= value
    if len(weights) > 1:
        below = sum(below * weights[:, None]) / sum(weights)
    return value, (high - low) / (shares[2] - shares[0]) * (share - below.ravel())


def test_a_percentile_in_pieces_has_the_bits_of_the_plain_one(monkeypatch):
    monkeypatch.setattr(estimate, "_AT_ONCE", 7)
    chance = np.random.default_rng(18)
    for _ in range(300):
        shape = chance.integers(1, 5), chance.choice([1, 2, 7, 8, 101])
        values = chance.normal(size=shape).round(chance.choice([0, 1, 9])).clip(-1)
        weights = chance.choice([1e-3, 0.1, 1, 1, 1, 7.3], shape[0])
        percent = chance.choice([1, 5, 20, 50, 97.5, 99])
        found = estimate.percentile(estimate.Sample(values, weights), percent)
        value, influence = plain_percentile(values, weights, percent / 100)
        assert found.value == value
        np.testing.assert_array_equal(found.influence, influence)


@pytest.mark.parametrize("percentile", [None, 20])
@pytest.mark.parametrize("weights", [[1, 1], [1, 0.5]])
def test_a_summary_needs_little_more_memory_than_its_measures(weights, percentile):
    values = np.random.default_rng(1).random((2, draws := 1_000_000))
    declared = Declared("x", Level(variable="x", percentile=percentile), slice(0, 1), {}, None, {})
    design = Design(["a", "b"], np.array(weights, float), [[], []])
    tracemalloc.start()
    summarise(declared, lambda _: values, ["a"], design, np.zeros((2, 1), bool))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * draws


@pytest.mark.parametrize(("limit", "needed"), [("EXCEL_ROWS", 10), ("EXCEL_COLUMNS", 7)])
def test_more_than_a_sheet_holds_is_refused(small_store, tmp_path, monkeypatch, limit, needed):
    monkeypatch.setattr(exports, limit, needed)
    before = mse.export(small_store, file := tmp_path / "all.xlsx").read_bytes()
    monkeypatch.setattr(exports, limit, needed - 1)
    with pytest.raises(mse.InputError, match=rf"need {needed} .* Export to \.csv"):
        mse.export(small_store, file)
    assert file.read_bytes() == before
