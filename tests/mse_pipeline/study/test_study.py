"""Every mistake in a study is found before work starts, and named with its place."""

import re

import pytest

import mse_pipeline as mse
from tests import studies
from tests.studies import small_study

SCALE = "scale = { west_recruitment_multiplier = 0.5 }"
GRID = "grid = { beta = [0.05, 0.2] }"
BASE = "[scenarios.base]"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("draws = 12", "drawz = 12", "unknown key 'drawz'. Did you mean 'draws'?"),
        ("draws = 12", "", "the key 'draws' is missing"),
        ("draws = 12", "draws = 0", "draws: found 0: should be greater than or equal to 1"),
        ("draws = 12", 'draws = "12"', 'draws: found "12": should be a valid integer'),
        ("draws = 12", "draws = true", "draws: found true"),
        ("draws = 12", "draws = ", "not valid TOML: Invalid value (at line 4"),
        ("draws = 12", "draws =\u00a012", "no-break spaces or curly quotes"),
        ('"trajectories"', '"trajectory"', "keep: unknown variable 'trajectory'. Did you mean"),
        ('"trajectories"', "3", "keep: found 3"),
        ('"sardine_anchovy"', '"sardine-anchovy"', "model.kind: unknown model"),
        ('"posterior.csv"', '"lost.csv"', "model.posterior: there is no file"),
        (BASE, f"{BASE}\noptions.movment = 'biomass'", "scenarios.base.options: unknown option"),
        (
            BASE,
            f"{BASE}\noptions.movement = 'b'",
            "options.movement: found \"b\": should be 'random'",
        ),
        (BASE, f"{BASE}\nset.movement_sd = 1", "base.set: movement_sd has no effect"),
        (
            BASE,
            f"{BASE}\nset.catch_cap = 1.5",
            "set.catch_cap: catch_cap is 1.5 in draw 0, but must be from 0 to 1",
        ),
        (BASE, f"{BASE}\nset.catch_cap = nan", "set.catch_cap: found nan, where a number"),
        (BASE, f"{BASE}\nset.west_numbers = [1, 2]", "found 2 values, where 5 are needed"),
        (BASE, f"{BASE}\nset.'west_numbers[0]' = 1", "unknown element 'west_numbers[0]'"),
        (
            BASE,
            f"{BASE}\nset.late_anchovy_share.jul = 1",
            "in draw 0, late_anchovy_share must sum to 1",
        ),
        (BASE, f"{BASE}\nscale.west_selectivity = 0.5", "west_selectivity must be 1 at some age"),
        (BASE, f"{BASE}\nfrom_year = 2018", "base.from_year: applies to `set` and `scale`"),
        (BASE, "[scenarios.weighted]", "scenarios.weighted: this name is kept"),
        (
            "weight = 0.5",
            "wieght = 0.5",
            "scenarios.poor: unknown key 'wieght'. Did you mean 'weight'?",
        ),
        ("weight = 0.5", "weight = -1", "scenarios.poor.weight: found -1"),
        (
            SCALE,
            "scale.west_recruitment_multipler = 1",
            "Did you mean 'west_recruitment_multiplier'?",
        ),
        (SCALE, "scale.west_numbers = 0.5", "is a starting value, so from_year cannot apply"),
        (SCALE, "scale.older_movement = 9", "poor.scale.older_movement: older_movement is"),
        ("from_year = 2018", "from_year = 2081", "found 2081, but the years are 2016 to 2020"),
        (
            '"joint_omp"',
            '"joint_opm"',
            "omp.rule: unknown rule 'joint_opm'. Did you mean 'joint_omp'?",
        ),
        ('"joint_omp"', '"lost.py:Rule"', "omp.rule: there is no file"),
        ('"joint_omp"', '"lost.py"', "Write your own rule as"),
        (
            GRID,
            "grid.betta = [1]",
            "procedures.omp: unknown parameter 'betta'. Did you mean 'beta'?",
        ),
        (GRID, "grid.beta = [0.1, -1]", "procedures.omp.beta: found -1"),
        (GRID, "grid.beta = []", "procedures.omp.grid.beta: found []"),
        (GRID, "grid.beta = [0.1, 0.1]", "omp[beta=0.1] would appear twice"),
        (GRID, f"{GRID}\nparameters.beta = 1", "beta is in both"),
        (GRID, "parameters.sardine_min = 600", "sardine_min must not exceed sardine_max"),
        (GRID, "other_limits.anchovy = 1", "other_limits: unknown limit 'anchovy'"),
        (
            f'"joint_omp"\n{GRID}',
            '"constant_catch"\nparameters.catch = 1',
            "needs the parameter `limit`",
        ),
        (
            '"no_catch"',
            '"joint_omp"',
            "statistics.depletion: needs a procedure with rule = 'no_catch'",
        ),
        ('"ever_below"', '"ever_bellow"', "risk.kind: unknown statistic 'ever_bellow'"),
        ('"sardine_biomass"', '"sardine_bio"', "risk.variable: unknown variable 'sardine_bio'"),
        ('"sardine_biomass"', '"sardine_biomass[east]"', "unknown element 'sardine_biomass[east]'"),
        ('"sardine_biomass"', '"sardine_area_harvest_rate"', "do not add up"),
        ("threshold = 450", "", "statistics.risk: the key 'threshold' is missing"),
        ("threshold = 450", 'threshold = "450"', "unknown parameter (of every scenario) '450'"),
        (
            "threshold = 450",
            "threshold = 1\nto_year = 2030",
            "risk.to_year: found 2030, but the years",
        ),
        (
            "threshold = 450",
            "threshold = 1\nrelative_to = 'south_weight[0]'",
            "divides by south_weight[0]",
        ),
        ("[statistics.catch]", "[statistics.risk_se]", "clashes with another name"),
        ("[statistics.catch]", '[statistics."../x"]', "must start with a letter"),
        (BASE, f"[known.2017]\n{BASE}", "known.2017: can be known only with every limit"),
        (BASE, f"[known.2015]\nsardine_biomass = 1\n{BASE}", "unknown value for this year"),
        (BASE, f"[known.2015]\nanchovy_survey = -1\n{BASE}", "known.2015.anchovy_survey: found -1"),
        (BASE, f"[known.2016]\nsardine_tac.west = 1\n{BASE}", "sardine_tac[south] is missing"),
        (
            BASE,
            f"[known.2016]\nanchovy_recruit_survey = 9\n{BASE}",
            "needs anchovy_recruit_survey_cv",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    assert old in studies.SMALL
    study = small_study(tmp_path, studies.SMALL.replace(old, new, 1))
    with pytest.raises(mse.InputError, match=f"^{re.escape(str(study))}: .*{re.escape(message)}"):
        mse.load_study(study)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def (", "mine.py: line 1: invalid syntax"),
        ("import lost_module", r"No module named 'lost_module' \(mine.py, line 1\)"),
        ("class Mien: pass", "Did you mean 'Mien'"),
        ("class Mine: pass", "must be a subclass of management_procedures.Rule"),
        ("from management_procedures import Rule\nclass Mine(Rule): pass", "must define initial"),
    ],
)
def test_a_broken_rule_file_is_named(tmp_path, source, message):
    study = studies.with_rule(tmp_path, "pass")
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(study)


def test_a_shortened_run_says_which_statistics_it_cannot_cover(tmp_path, caplog):
    text = studies.SMALL.replace("threshold = 450", "threshold = 450\nfrom_year = 2019")
    plan = mse.load_study(small_study(tmp_path, text), years=2)
    assert [each.name for each in plan.statistics] == ["worst", "catch", "depletion"]
    assert "risk is left out" in caplog.text


def test_a_scenario_sets_before_it_scales_and_overrides_the_model(tmp_path):
    changes = """
    set = { west_numbers = 2, past_movement = [0.1, 0.2], catch_cap = 0.9 }
    [scenarios.base]
    set = { "west_numbers[2]" = 5, bycatch_sd = { may = 0.5 } }
    scale = { west_numbers = [1, 2, 3, 4, 5], anchovy_adult_mortality = 0.5 }
    """
    plan = mse.load_study(small_study(tmp_path, studies.HEAD + changes + studies.NO_CATCH))
    p = {
        name: values[..., 0].tolist()
        for name, values in plan.scenarios[0].draw(range(1), 0).at_start.items()
    }
    assert p["west_numbers"] == [2, 10, 6, 8, 10]
    assert p["past_movement"] == [0.1, 0.2]
    assert p["bycatch_sd"][:3] == [0.93, 0.5, 0.79]
    assert (p["catch_cap"], p["anchovy_adult_mortality"]) == (0.9, 0.6)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('[scenarios.x]\noptions.sardine_recruitment = "ricker"', "recruitment: has no effect"),
        ('[scenarios.x]\noptions = { sardine_stocks = 1, movement = "biomass" }', "has no effect"),
        ('[scenarios.x]\noptions.mean_curves = ["sardine"]', "sardine is 'west' and 'south'"),
        ("[known.2016]\nrecruit_survey_timing = 1.2", "needs anchovy_recruit_survey"),
    ],
)
def test_what_would_be_ignored_is_refused(tmp_path, more, message):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(small_study(tmp_path, studies.SMALL + more))


def test_allowances_that_known_limits_leave_open_are_named(tmp_path, caplog):
    mse.load_study(small_study(tmp_path, studies.SMALL + "[known.2016]\nanchovy_tac = 354"))
    assert "known.2016: leaves sardine_tac, bycatch_allowance" in caplog.text
