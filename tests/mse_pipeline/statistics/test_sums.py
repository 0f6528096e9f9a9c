"""Statistics of a sum of variables."""

import numpy as np
import pytest

import mse_pipeline as mse
from tests.studies import HEAD, NO_CATCH, OMP, run, small_study

PREY = "sardine_biomass[west] + anchovy_biomass+sardine_catch"


def study(folder, variable, **replacements):
    statistics = "".join(
        f'[statistics.{name}]\nvariable = "{variable}"\n{keys}\n'
        for name, keys in [
            ("mean", 'kind = "level"'),
            ("low", 'kind = "mean_below"\nthreshold = 2500'),
        ]
    )
    return small_study(folder, HEAD + NO_CATCH + OMP + statistics, **replacements)


def test_a_run_and_a_later_computation_agree_with_xarray(tmp_path):
    path = study(tmp_path, PREY)
    results = mse.open_results(store := run(path))
    prey = results["sardine_biomass"].sel(area="west") + results["anchovy_biomass"]
    prey += results["sardine_catch"].sum("area")
    lean = run(study(tmp_path / "lean", PREY, keep='"statistics"'))
    assert 0.1 < (prey < 2500).values.mean() < 0.9
    for found in (*map(mse.open_statistics, (store, lean)), mse.compute_statistics(results, path)):
        assert found["mean"].attrs["units"] == results["anchovy_biomass"].attrs["units"]
        for name, values in [("mean", prey), ("low", prey < 2500)]:
            np.testing.assert_allclose(found[name][0], values.mean(["draw", "year"])[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("sardine_biomass + anchovy_recruits", "adds billion to kt"),
        ("sardine_biomass + sardine_biomass[west]", r"counts sardine_biomass\[west\] twice"),
        ("anchovy_catch + anchovy_catch", "counts anchovy_catch twice"),
        ("sardine_biomass + anchovy_biomas", "unknown variable 'anchovy_biomas'"),
        ("sardine_biomass +", "unknown variable ''"),
    ],
)
def test_a_sum_with_no_meaning_is_refused(tmp_path, small_store, variable, message):
    path = study(tmp_path, variable)
    with pytest.raises(mse.InputError, match=f"statistics.mean.*{message}"):
        mse.load_study(path)
    with pytest.raises(mse.InputError, match=f"statistics.mean.*{message}"):
        mse.compute_statistics(mse.open_results(small_store), path)


def test_a_study_cannot_add_a_yes_or_no_to_anything(tmp_path):
    with pytest.raises(mse.InputError, match="anchovy_closed cannot be added"):
        mse.load_study(study(tmp_path, "sardine_harvest_rate + anchovy_closed"))
