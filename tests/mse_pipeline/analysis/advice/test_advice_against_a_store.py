"""A store is read by its labels, and judges only the procedure and the model that it tested."""

import pandas as pd
import pytest

import mse_pipeline as mse
from tests import studies

BASE, POOR = "[scenarios.base]\n", "[scenarios.poor]\nweight = 0.2\nscale.numbers = 0.7\n"
STUDY = (
    studies.PLAIN.replace("draws = 3", "draws = 60")
    .replace("oldest_age = 2", 'oldest_age = 2\nfleets = ["seine", "trawl"]')
    .replace("maturity = 1", "maturity = 1\nfleet_share = { seine = 0.9, trawl = 0.1 }")
    .replace("survey_sd = 0", "survey_sd = 0.2")
    + """
[procedures.fraction]
rule = "fixed_fraction"
parameters = { survey = "survey", fraction = 0.2 }
[procedures.mine]
rule = "mine.py:Mine"
"""
    + BASE
    + POOR
)
RULE = """from management_procedures import Rule
class Mine(Rule):
    def initial(self, observed):
        return {"tac": 1.0}
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tested")
    (folder / "mine.py").write_text(RULE)
    store = studies.run(studies.plain_study(folder, text=STUDY))
    usual = mse.open_results(store).sel(procedure="fraction", scenario="base", year=2021).load()
    row = {f"catch[{f}]": usual["catch"].sel(fleet=f).median().item() for f in ("seine", "trawl")}
    row |= {"year": 2021, "survey": usual["survey"].median().item(), "tac": 10}
    pd.DataFrame([row]).to_csv(folder / "data.csv", index=False)
    return store


def advise(store, folder, text, procedure="fraction", rule=RULE):
    (folder / "mine.py").write_text(rule)
    study = studies.plain_study(folder, text=text)
    return mse.advise(study, procedure, store.with_name("data.csv"), store=store)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"seine", "trawl"', '"trawl", "seine"'),
        (BASE + POOR, POOR + BASE),
        (studies.NO_CATCH, ""),
        ("start_year = 2020", "start_year = 2021"),
        ("oldest_age = 2", "oldest_age = 2\nmanagement_interval = 1"),
    ],
)
def test_the_ranges_are_the_stores_whatever_the_studys_order(store, tmp_path, old, new):
    expected = advise(store, tmp_path, STUDY).checks
    assert (expected["state"] == "within").sum() == 4
    assert old in STUDY
    pd.testing.assert_frame_equal(advise(store, tmp_path, STUDY.replace(old, new)).checks, expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("oldest_age = 2", "oldest_age = 2\nmanagement_interval = 2", "interval was 1, is 2"),
        ("oldest_age = 2", "oldest_age = 2\nsurvey_lag = 0", "survey_lag was 1, is 0"),
        ("fraction = 0.2 }", "fraction = 0.2 }\nmax_change.tac = 0.1", "max_change.tac is new"),
    ],
)
def test_another_procedure_or_model_is_refused(store, tmp_path, old, new, message):
    with pytest.raises(mse.InputError, match=message):
        advise(store, tmp_path, STUDY.replace(old, new))


def test_only_a_procedures_own_code_must_be_the_same(store, tmp_path):
    edited = RULE.replace("1.0", "2.0")
    assert not advise(store, tmp_path, STUDY, rule=edited).exceptional
    with pytest.raises(mse.InputError, match=r"another version of mine: .*mine\.py"):
        advise(store, tmp_path, STUDY, "mine", edited)


def test_the_years_of_decision_must_be_those_tested(store, tmp_path):
    text = STUDY.replace("oldest_age = 2", "oldest_age = 2\nmanagement_interval = 2")
    (tmp_path / "mine.py").write_text(RULE)
    (tmp_path / "data.csv").write_bytes(store.with_name("data.csv").read_bytes())
    biennial = studies.run(studies.plain_study(tmp_path, text=text))
    assert advise(biennial, tmp_path, text.replace("2020", "2022")).year == 2022
    with pytest.raises(mse.InputError, match="every 2 years from 2020"):
        advise(biennial, tmp_path, text.replace("2020", "2021"))
