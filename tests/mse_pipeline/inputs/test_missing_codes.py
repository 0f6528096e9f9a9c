"""Codes for "missing", wherever real observations come in."""

import re

import pandas as pd
import pytest

import mse_pipeline as mse
from flows.cli import main
from tests import studies

FRACTION = """
[procedures.fraction]
rule = "fixed_fraction"
parameters = { survey = "survey", fraction = 0.2 }
"""
STUDY = studies.PLAIN + FRACTION
JOINT = studies.HEAD + studies.NO_CATCH


def write(file, rows):
    file.write_text(rows.replace(" / ", "\n") + "\n")
    return file


def advise(folder, rows, procedure="fraction", **settings):
    study = studies.plain_study(folder, text=STUDY)
    return mse.advise(study, procedure, write(folder / "data.csv", rows), **settings)


@pytest.mark.parametrize("code", [0, -1, -9, -99, -999, 999, 999.9, 9999, 99999, 9.96921e36])
def test_advice_refuses_a_code_for_a_survey(tmp_path, code):
    with pytest.raises(mse.InputError, match=r"line 3, column survey: .*leave it blank"):
        advise(tmp_path, f"year,survey / 2018,80 / 2019,{code}")


def test_zero_catches_and_limits_are_real_and_a_zero_survey_can_be_vouched_for(tmp_path, caplog):
    advice = advise(tmp_path, "year,survey,catch,tac / 2019,80,0,0")
    assert (advice.limits["value"]["tac"], advice.notes) == (16, ())
    assert advise(tmp_path, "year,survey / 2019,0", trust_units=True).limits["value"]["tac"] == 0
    assert "taken as real" in caplog.text


def test_placeholder_rows_do_not_move_the_year(tmp_path):
    rows = "year,survey,catch / 2019,80,5 / 2020,0,0 / 2021,0,0"
    with pytest.raises(mse.InputError, match="line 3, column survey: found 0"):
        advise(tmp_path, rows)
    assert advise(tmp_path, rows, year=2020).limits["value"]["tac"] == 16
    with pytest.raises(mse.InputError, match=r"line 3: holds only zeros, and moves .* to 2021"):
        advise(tmp_path, "year,catch,tac / 2019,5,5 / 2020,0,0", "none")
    with pytest.raises(mse.InputError, match="found 9999, where a year is needed"):
        advise(tmp_path, "year,survey / 2019,80 / 9999,70")


@pytest.mark.parametrize("newest", ["2019,,", "2019,NA,12"])
def test_a_blank_newest_survey_is_pointed_out(tmp_path, capsys, newest):
    data = write(tmp_path / "data.csv", f"year,survey,tac / 2018,80,10 / {newest}")
    study = studies.plain_study(tmp_path, text=STUDY)
    assert main(["advise", str(study), "--procedure=fraction", f"--data={data}"]) == 0
    assert re.search(r"line 3: 2019 has no survey .* limits for 2019", capsys.readouterr().err)


@pytest.mark.parametrize(
    "column", ["anchovy_survey", "anchovy_recruit_survey", "sardine_recruit_survey[west]"]
)
def test_every_survey_of_a_model_is_covered(tmp_path, column):
    table = pd.read_csv(studies.EXAMPLES / "sardine-anchovy" / "advice-2016.csv")
    table.assign(**{column: 0 * table[column]}).to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(mse.InputError, match=rf"column {re.escape(column)}: found 0, .*code"):
        mse.advise(studies.small_study(tmp_path, JOINT), "none", tmp_path / "data.csv")


def test_an_area_in_which_the_model_has_no_recruits_may_have_none(tmp_path):
    text = JOINT + "[model.options]\nsardine_stocks = 1\n"
    rows = "year,sardine_recruit_survey[west],sardine_recruit_survey[south] / 2016,5,0"
    advice = mse.advise(
        studies.small_study(tmp_path, text), "none", write(tmp_path / "d.csv", rows)
    )
    assert (advice.year, advice.notes) == (2016, ())


@pytest.mark.parametrize(
    ("year", "value"),
    [
        (2015, "anchovy_survey = 0"),
        (2015, "sardine_survey = 0"),
        (2015, "sardine_survey = { west = 0, south = 300 }"),
        (2015, "anchovy_recruit_survey = 0"),
        (2015, "anchovy_catch = -99"),
        (2015, "anchovy_tac = 9999"),
        (2015, "anchovy_closed = 9"),
        (2015, "recruit_survey_timing = 99"),
        (2016, "bycatch_ratio = 99"),
        (2016, "anchovy_catch_before_survey = 9999"),
    ],
)
def test_known_values_are_not_codes(tmp_path, year, value):
    with pytest.raises(mse.InputError, match=rf"known\.{year}\..*found .*leave it blank or out"):
        mse.load_study(studies.small_study(tmp_path, f"{JOINT}[known.{year}]\n{value}\n"))


def test_a_history_holds_no_codes(tmp_path, caplog):
    text = f'accept = ["units"]\n{STUDY}'
    study = studies.plain_study(tmp_path, 'history = "history.csv"', text)
    for row, column in (("0,1", "survey"), ("9999,1", "survey"), ("50,99999", "catch")):
        write(tmp_path / "history.csv", f"year,survey,catch / 2018,60,2 / 2019,{row}")
        with pytest.raises(mse.InputError, match=f"line 3, column {column}: .*code"):
            mse.load_study(study)
    write(tmp_path / "history.csv", "year,survey,catch,biomass / 2018,999,0, / 2019,1e-6,0,9999")
    assert mse.load_study(study).known.history[2019] == {"survey": 1e-6, "catch": 0}
    assert "column survey: found 999," in caplog.text
    assert "column biomass: found 9999," in caplog.text


def test_a_recruitment_table_holds_no_codes(tmp_path):
    rows = "year,spawners,recruits / 2001,10,5 / 2002,20,9999 / 2003,30,7 / 2004,25,6"
    with pytest.raises(mse.InputError, match=r"line 3, column recruits: .*code"):
        mse.fit_recruitment(write(tmp_path / "table.csv", rows))


def test_the_years_that_a_message_asks_for_are_accepted(tmp_path):
    text = studies.PLAIN.replace("start_year = 2020", "")
    text += '[procedures.trend]\nrule = "index_ratio"\nparameters.survey = "survey"\n'
    text += "[known]\n0 = { survey = 40, tac = 4 }\n-1 = { survey = 38 }\n"
    with pytest.raises(mse.InputError, match=r"under \[known.-2\]"):
        mse.load_study(studies.plain_study(tmp_path, text=text))
    study = studies.plain_study(tmp_path, text=text + "-2 = { survey = 30 }\n")
    tac = mse.open_results(studies.run(study))["tac"].sel(procedure="trend", year=1)
    assert tac.values == pytest.approx(4 * 40 / 34)
    data = write(tmp_path / "data.csv", "year,survey,tac / -2,30, / -1,38, / 0,40,4")
    assert mse.advise(study, "trend", data).limits["value"]["tac"] == pytest.approx(4 * 40 / 34)
