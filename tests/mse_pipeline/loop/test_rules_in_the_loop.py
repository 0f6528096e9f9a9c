"""What a rule can see, and what becomes of one that fails."""

import numpy as np
import pytest

import mse_pipeline as mse
from mse_pipeline.loop import RuleError
from tests import studies
from tests.mse_pipeline.loop.bare import loop_of
from tests.studies import assert_same_bits, run, small_study, with_rule

SURVEY = 'observed.last("sardine_survey")'


def test_each_replicate_gets_its_own_limit_from_last_years_survey(tmp_path):
    store = run(with_rule(tmp_path, f'return {{"sardine_tac": 0.1 * {SURVEY}}}'), block_size=5)
    mine = mse.open_results(store).sel(procedure="mine").sum("area")
    np.testing.assert_allclose(
        mine["sardine_tac"][..., 1:], 0.1 * mine["sardine_survey"][..., :-1], rtol=1e-6
    )
    assert not mine["anchovy_tac"].any()


def test_a_rule_can_read_older_years_and_known_history(tmp_path):
    study = with_rule(
        tmp_path, 'return {"anchovy_tac": observed.recent("anchovy_survey", 3)[0] / 10}'
    )
    known = "".join(f"[known.{year}]\nanchovy_survey = {year}\n" for year in (2013, 2014, 2015))
    study.write_text(study.read_text() + known)
    mine = mse.open_results(run(study)).sel(procedure="mine")
    np.testing.assert_allclose(mine["anchovy_tac"][0, 0, :3], [201.3, 201.4, 201.5], rtol=1e-6)
    np.testing.assert_allclose(
        mine["anchovy_tac"][..., 3:], mine["anchovy_survey"][..., :2] / 10, rtol=1e-6
    )


def test_known_limits_and_surveys_hold_under_every_procedure(tmp_path):
    plan = mse.load_study(studies.EXAMPLES / "sardine-anchovy" / "study.toml", draws=3, years=2)
    mse.run_study(plan, tmp_path / "store", workers=0)
    first = mse.open_results(tmp_path / "store").sel(year=2016)
    np.testing.assert_allclose(first["initial_sardine_tac"].sum("area"), 64.563, rtol=1e-6)
    np.testing.assert_allclose(first["sardine_tac"].sum("area"), 64.928, rtol=1e-6)
    np.testing.assert_allclose(first["anchovy_tac"], 354.326, rtol=1e-6)
    np.testing.assert_allclose(first["anchovy_recruit_survey"], 118.075, rtol=1e-6)
    np.testing.assert_allclose(first["bycatch_ratio"], 0.05605, rtol=1e-6)


def test_a_rule_revises_a_first_year_whose_initial_limits_alone_are_known(tmp_path):
    text = studies.SMALL + "[known.2016]\ninitial_anchovy_tac = 10\n"
    omp = mse.open_results(run(small_study(tmp_path, text))).sel(year=2016).isel(procedure=1)
    assert (omp["initial_anchovy_tac"] == 10).all()
    assert (omp["anchovy_tac"] > 10).all()


def test_a_burn_in_is_simulated_but_not_kept(tmp_path):
    study = with_rule(tmp_path, f'return {{"sardine_tac": 0.1 * {SURVEY}}}')
    whole, late = (loop_of(study, ["sardine_catch[west]"], years) for years in (0, 3))
    np.testing.assert_array_equal(late["sardine_catch[west]"], whole["sardine_catch[west]"][3:])


def failing_in_2018(value):
    change = f"if observed.year == 2018:\n    {value}"
    return f'tac = 0.1 * {SURVEY}\n{change}\nreturn {{"sardine_tac": tac}}'


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("tac[3] = np.nan", "draw 3: sardine_tac is nan"),
        ("tac[4] = -1", "draw 4: sardine_tac is -1"),
        ("tac[5] = np.inf", "draw 5: sardine_tac is inf"),
        ("tac = np.ma.masked_array(tac, np.arange(len(tac)) == 6)", "draw 6: sardine_tac is nan"),
        ("tac = -2.0", "draw 0: sardine_tac is -2"),
        ("tac = tac[:1]", r"draws 0 to 11: sardine_tac has shape \(1,\)"),
        ("tac = tac[:, None]", r"draws 0 to 11: sardine_tac has shape \(12, 1\)"),
        ("tac = None", "draws 0 to 11: sardine_tac is not numbers"),
        ("tac = tac > 0", "draws 0 to 11: sardine_tac is not numbers"),
        ("return None", "draw 0: TypeError: returned NoneType"),
        ("raise SystemExit(0)", "draw 0: SystemExit"),
        ("1 / 0", r"draw 0: ZeroDivisionError: division by zero \(mine.py, line 8\)"),
        ('observed.last("anchovy_survey")[:] = 0', "draw 0: ValueError: .*read-only"),
        ("self.memory = tac", "draw 0: .*frozen"),
        ("if tac.max() > 1: return {}", "draws 0 to 11: .*does not set sardine_tac"),
    ],
)
def test_a_rules_fault_is_named_with_its_year_and_draw(tmp_path, change, message):
    with pytest.raises(RuleError, match=f"initial limits of 2018, {message}"):
        loop_of(with_rule(tmp_path, failing_in_2018(change)))


@pytest.mark.parametrize(
    ("change", "message"),
    [("tac[3] = np.nan", "draw 3: sardine_tac is nan"), ("raise SystemExit(0)", "draw 0: System")],
)
def test_a_failing_rule_fails_only_its_own_procedure(small_store, tmp_path, change, message):
    study = with_rule(tmp_path, failing_in_2018(change))
    with pytest.raises(
        mse.RunError, match=f"mine failed in scenario base: initial limits of 2018, {message}"
    ):
        run(study)
    store = study.with_suffix(".zarr")
    found = mse.open_statistics(store)
    assert_same_bits(found.drop_sel(procedure="mine"), mse.open_statistics(small_store))
    assert found.sel(procedure="mine").to_array().isnull().all()
    assert all(found["failure"].sel(procedure="mine").values)


def test_one_failed_draw_is_named_and_leaves_a_gap_in_every_statistic_that_needs_it(tmp_path):
    sound = run(with_rule(tmp_path / "sound", failing_in_2018("pass")))
    surveys = (
        mse.open_results(sound)["sardine_survey"]
        .sel(procedure="mine", year=2019)
        .sum("area")
        .values
    )
    draw = surveys[0].argmax()
    level = (surveys[0, draw] + np.sort(surveys.ravel())[-2]) / 2
    body = f"assert observed.year != 2020 or ({SURVEY} < {level}).all()"
    body += f'\nreturn {{"sardine_tac": 0.1 * {SURVEY}}}'
    study = with_rule(tmp_path, body)
    with pytest.raises(mse.RunError, match=f"2020, draw {draw}: AssertionError"):
        run(study, block_size=4)
    store = study.with_suffix(".zarr")
    status = mse.store_status(store, verify=True)
    assert (len(status.done), len(status.failed), len(status.damaged)) == (5, 1, 0)
    again = mse.compute_statistics(mse.open_results(store), study)
    for found in (mse.open_statistics(store), again):
        assert found["risk"].sel(procedure="mine").isnull().values.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "tac",
    [
        f"{SURVEY}.mean() / 10",
        f"{SURVEY}[0] / 10",
        "np.random.default_rng().random(observed.replicates)",
    ],
)
def test_a_rule_that_mixes_replicates_or_draws_its_own_noise_fails(tmp_path, tac):
    with pytest.raises(RuleError, match="sardine_tac depends on other replicates"):
        loop_of(with_rule(tmp_path, f'return {{"sardine_tac": {tac}}}'))


@pytest.mark.parametrize(
    ("read", "message"),
    [
        ('last("sardine_biomass")', "gives managers no series 'sardine_biomass'"),
        ('last("sardine_servey")', "Did you mean 'sardine_survey'"),
        ('at("sardine_survey", observed.year)', "sardine_survey for 2016 is not yet known"),
        ('at("anchovy_recruit_survey", observed.year)', "for 2016 is not yet known"),
        ('recent("sardine_survey", 2)[0]', r"sardine_survey for 2014 is not on record.*known.2014"),
        ('last("sardine_tac")', "sardine_tac for 2015 is not on record"),
    ],
)
def test_a_rule_that_reads_what_managers_lack_is_refused_before_any_work(tmp_path, read, message):
    with pytest.raises(mse.InputError, match=f"study.toml: procedures.mine: in 2016, .*{message}"):
        mse.load_study(with_rule(tmp_path, f'return {{"sardine_tac": observed.{read}}}'))


@pytest.mark.parametrize(
    ("limits", "others", "message"),
    [
        ('"sardine_tac": 1', "", "does not set anchovy_tac, bycatch_allowance"),
        ('"sardine_tak": 1', "other_limits.rest = 0", "Did you mean 'sardine_tac'"),
        ('"sardine_tac": 1, "sardine_tac[west]": 1', "other_limits.rest = 0", "sets both"),
        ('"sardine_tac": 1', "other_limits.sardine_tac = 2", "which other_limits sets too"),
    ],
)
def test_a_rule_that_sets_the_wrong_limits_is_refused_before_any_work(
    tmp_path, limits, others, message
):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(with_rule(tmp_path, f"return {{{limits}}}", others=others))


@pytest.mark.slow
def test_helper_modules_travel_with_a_rule_and_do_not_mix_between_studies(tmp_path):
    plans = []
    for catch in (11, 22):
        folder = tmp_path / str(catch)
        body = 'import late\nreturn {"anchovy_tac": tools.deep.CATCH * late.ONE * ALSO}'
        study = with_rule(folder, body, head="import tools.deep\nfrom tools import ALSO")
        (folder / "tools").mkdir()
        (folder / "tools" / "__init__.py").write_text("from .one import ALSO")
        (folder / "tools" / "one.py").write_text("from late import ONE as ALSO")
        (folder / "tools" / "deep.py").write_text(f"CATCH = {catch}")
        (folder / "late.py").write_text("ONE = 1")
        plans.append(mse.load_study(study))
        for file in folder.rglob("*.py"):
            file.unlink()
    for plan, catch, workers in zip(plans, (11, 22), (0, 1), strict=True):
        mse.run_study(plan, tmp_path / f"{catch}.zarr", workers=workers)
        results = mse.open_results(tmp_path / f"{catch}.zarr")
        assert (results["anchovy_tac"].sel(procedure="mine") == catch).all()


def test_each_limit_can_have_a_rule_of_its_own(tmp_path):
    mixed = """
    [procedures.mixed]
    rule = "constant_catch"
    parameters = { limit = "sardine_tac[west]" }
    grid = { catch = [5, 9] }
    [procedures.mixed.other_limits]
    "sardine_tac[south]".rule = "fixed_fraction"
    "sardine_tac[south]".survey = "sardine_survey[south]"
    "sardine_tac[south]".fraction = 0.2
    anchovy_tac = 100
    rest = 1
    """
    results = mse.open_results(run(small_study(tmp_path, studies.HEAD + mixed)))
    assert results["catch"].values.tolist() == [5, 9]
    assert (results["sardine_tac"].sel(area="west") == results["catch"]).all()
    south = results.sel(area="south")
    np.testing.assert_allclose(
        south["sardine_tac"][..., 1:], 0.2 * south["sardine_survey"][..., :-1], rtol=1e-6
    )
    assert (results["anchovy_tac"] == 100).all()
    assert (results["round_herring_allowance"] == 1).all()
