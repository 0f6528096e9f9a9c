"""Reference points belong to the fishery that is simulated, and share its scale of F."""

import numpy as np
import pytest

import mse_pipeline as mse
from tests.mse_pipeline.loop.bare import loop_of, summed

STUDY = """
seed = 1
draws = 1
years = {years}

[model]
kind = "single_stock"

[model.options]
oldest_age = 3
start = "equilibrium"
{options}

[model.set]
weight = [1, 5, 40, 60]
maturity = [0.3, 0.9, 1]

unfished_recruits = 10
recruitment_sd = 0
survey_sd = 0
{values}

[procedures.it]
rule = "constant_catch"
parameters = {{ catch = {limit} }}
"""


USUAL = {"initial_f": 0, "steepness": 0.7, "mortality": [0.8, 0.5, 0.4, 0.4]}


def study(folder, options, values, limit=0, years=300):
    options, values = (
        "\n".join(f"{name} = {value!r}" for name, value in each.items())
        for each in (options, USUAL | values)
    )
    text = STUDY.format(options=options, values=values, limit=limit, years=years)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def references(path):
    found = mse.load_study(path).scenarios[0].draw(range(1), 1).by_name
    return {name: value.item() for name, value in found.items()}


def last_year(path):
    results = loop_of(path)
    names = "spawning_biomass", "fishing_mortality", "catch"
    return {name: summed(results, name)[-1].item() for name in names}


def test_msy_is_that_of_fleets_that_split_the_catch(tmp_path):
    options = {"fleets": ["juvenile", "adult"]}
    values = {"fleet_share": 0.5, "selectivity": [[1, 1, 0, 0], [0, 0, 1, 1]]}
    found = references(study(tmp_path, options, values))
    assert found["msy"] == pytest.approx(10.71, abs=0.005)
    assert found["f_msy"] == pytest.approx(0.478, abs=0.001)
    assert found["msy_spawning_biomass"] == pytest.approx(116, abs=0.5)
    assert last_year(study(tmp_path, options, values, 1.02 * found["msy"]))["catch"] < 1


@pytest.mark.parametrize("seed", range(16))
def test_fishing_at_msy_settles_at_the_stated_biomass(tmp_path, seed):
    random = np.random.default_rng(seed)
    fleets, seasons = int(random.integers(1, 4)), int(random.integers(1, 3))
    options = {
        "fleets": [*"abc"[:fleets]],
        "seasons": seasons,
        "control": ("catch", "fishing_mortality")[seed % 2],
        "recruitment": ("beverton_holt", "ricker", "modified_ricker")[seed % 3],
        "fleet_share_of": ("limit", "limit", "limit", "fishing_mortality")[seed // 2 % 4],
    } | ({"mean_f_ages": [1, 2]} if random.random() < 0.5 else {})
    values = {
        "fleet_share": random.dirichlet([4] * fleets).tolist(),
        "selectivity": random.uniform(0.1, 0.9, fleets * seasons * 4).tolist(),
        "steepness": random.uniform(0.4, 0.7),
        "max_f": 10,
        "mortality": 0.5 / seasons,
        "modified_ricker_c": 0.8,
    }
    path = study(tmp_path, options, values)
    text, found = path.read_text(), references(path)
    by_f = options["control"] == "fishing_mortality"
    # A constant catch of MSY nears its equilibrium ever more slowly, so that run starts there.
    text = text.replace("initial_f = 0", f"initial_f = {0 if by_f else found['f_msy']}")
    path.write_text(text.replace("catch = 0", f"catch = {found['f_msy' if by_f else 'msy']}"))
    stated = {"spawning_biomass": "msy_spawning_biomass", "fishing_mortality": "f_msy"}
    expected = {name: found[each] for name, each in (stated | {"catch": "msy"}).items()}
    assert last_year(path) == pytest.approx(expected, rel=1e-3)


def test_a_target_f_is_on_the_scale_of_f_at_msy(tmp_path):
    options, values = {"control": "fishing_mortality"}, {"selectivity": [0.05, 0.3, 0.5, 0.5]}
    assert last_year(study(tmp_path, options, values, 0.4, 2))["fishing_mortality"] == (
        pytest.approx(0.4)
    )
