"""Lowestoft files and TAF tables."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mse_pipeline.errors import InputError
from mse_pipeline.importing.description import Choices
from mse_pipeline.importing.formats import lowestoft, taf
from mse_pipeline.importing.ices.tables import read_at_age
from tests.mse_pipeline.importing import invented_ices as invented
from tests.mse_pipeline.importing.ices_checks import (
    assert_invented,
    assert_repeats,
    assert_whole,
    said,
)
from tests.mse_pipeline.importing.invented_ices import (
    MEAN_F,
    NAMES,
    STOCK,
    Stock,
    write_lowestoft,
    write_lowestoft_file,
    write_table,
    write_taf,
)

TABLES = STOCK.tables


def read(source, **choices):
    (reader, *_) = (each for each in (taf, lowestoft) if each.recognises(source))
    return reader.read(source, Choices(**choices))


def replace(folder, **tables):
    for name, table in tables.items():
        write_table(folder / f"{NAMES[name][1]}.csv", table)
    return folder


def test_taf_tables(tmp_path):
    assessment = read(write_taf(tmp_path))
    assert_invented(assessment)
    assert (assessment.kind, len(assessment.assumed)) == ("TAF tables", 1)
    assert said(assessment, "ASSUMED for the numbers and weights, as no label says so")
    assert assessment.uncertainty.cv == {"spawning_biomass": pytest.approx(0.15)}


def test_lowestoft_files_by_an_index_in_another_case(tmp_path):
    (write_lowestoft(tmp_path) / "west.txt").rename(tmp_path / "WEST.TXT")
    assert_invented(read(tmp_path))
    assert_invented(read(tmp_path / "index.txt"))


def test_lowestoft_files_by_their_codes_alone(tmp_path):
    discards = TABLES["catch_numbers"] - TABLES["landed_numbers"]
    write_lowestoft_file(tmp_path / "cod0.dat", 22, discards)
    for k, (name, table) in enumerate(TABLES.items(), 1):
        code = 26 if name == "catch_weight" else NAMES[name][3]
        if name != "catch_numbers":
            write_lowestoft_file(tmp_path / f"cod{k}.dat", code, table)
    assert_invented(read(tmp_path, mean_f=MEAN_F))


@pytest.mark.parametrize("shares", [False, True])
def test_sams_files_ask_for_what_they_lack(tmp_path, monkeypatch, shares):
    folder = write_lowestoft(tmp_path / "sam", sam=True)
    if shares:
        share = TABLES["landed_numbers"] / TABLES["catch_numbers"]
        write_lowestoft_file(folder / "lf.dat", 2, share)
    with pytest.raises(InputError, match="--numbers FILE and --fishing-mortality FILE"):
        read(folder)
    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "stock.csv", TABLES["numbers"])
    write_lowestoft_file(folder / "fit/rates.txt", 12, TABLES["fishing"])
    fit = {"numbers": Path("stock.csv"), "fishing_mortality": Path("fit/rates.txt")}
    with pytest.raises(InputError, match="--mean-f 2-5"):
        read(folder, **fit)
    assessment = read(folder, **fit, mean_f=MEAN_F)
    assert_invented(assessment)
    assert said(assessment, "Numbers are in thousands and weights in kg")


def test_tables_as_r_writes_them_from_a_sam_fit(tmp_path):
    for name, table in TABLES.items():
        write_table(tmp_path / f"{Path(NAMES[name][1]).name}.csv", table.rename_axis(""))
    history = STOCK.history * [1e3, 1, 1, 1, 1e6, 1]
    names = ("recruits", "spawning_biomass", "fishing_mortality")
    summary = pd.concat([history[name] * k for name in names for k in (1, 0.8, 1.25)], axis=1)
    titles = [n for each in ("R(age 1)", "SSB", "Fbar(2-4)") for n in (each, "Low", "High")]
    summary.rename_axis("").to_csv(tmp_path / "summary.csv", header=titles, quoting=2)
    assessment = read(tmp_path)
    assert_invented(assessment)
    assert list(assessment.uncertainty.cv) == [
        "spawning_biomass",
        *(f"numbers[{age}]" for age in range(2, 6)),
    ]


def test_older_ages_join_the_plus_group(tmp_path):
    split = {name: TABLES[name].copy() for name in ("catch_numbers", "landed_numbers", "weight")}
    for name, table in split.items():
        parts = (0.9, 1.3) if name == "weight" else (0.75, 0.25)
        table[6], table[7] = (table[6] * each for each in parts)
    for name, table in (TABLES | split).items():
        if name not in ("numbers", "fishing", *split):
            split[name] = table.assign(older=table[6]).rename(columns={"older": 7})
    assessment = read(replace(write_taf(tmp_path), **split))
    assert_invented(assessment)
    assert said(assessment, "Ages 6-7")


def test_units_that_differ_between_files(tmp_path):
    changed = {"numbers": TABLES["numbers"] / 1e3, "weight": TABLES["weight"] * 1e3}
    assessment = read(replace(write_taf(tmp_path), **changed))
    assert_invented(assessment)
    assert "numbers in millions, weights in g, catch numbers in thousands" in assessment.units


def test_mortality_that_the_fit_implies(tmp_path):
    (write_taf(tmp_path) / "data/natmort.csv").unlink()
    assessment = read(tmp_path)
    assert_invented(assessment)
    assert said(assessment, "imply: 0.5, 0.3, 0.2")


def test_missing_and_zero_weights_are_filled_and_named(tmp_path):
    weights = TABLES["catch_weight"].copy()
    weights.loc[2018, 6], weights.loc[2020, 1] = -1, 0
    assessment = read(replace(write_taf(tmp_path), catch_weight=weights))
    filled = assessment.biology["catch_weight"].squeeze()
    assert filled.sel(year=2020, age=1) == pytest.approx(weights.loc[2019, 1] * 1e3)
    assert said(
        assessment, "2 missing or zero value(s) of the catch weights, the first at year 2018"
    )


def test_tables_that_run_on_are_a_forecast(tmp_path):
    summary = pd.read_csv(write_taf(tmp_path) / "output/summary.csv", index_col="Year")
    summary.loc[2018:, "Catch"] = np.nan
    write_table(tmp_path / "output/summary.csv", summary)
    replace(tmp_path, **{n: TABLES[n].loc[:2017] for n in ("catch_numbers", "landed_numbers")})
    assessment = read(tmp_path)
    assert_whole(assessment)
    assert (assessment.start_year, assessment.biology["year"].max()) == (2018, 2017)
    assert list(assessment.forecast.expected.index) == [2018, 2019, 2020]
    assert_repeats(assessment.forecast, 1e-6)


def test_the_option_at_msy_is_the_forecast(tmp_path):
    stock = Stock(discards=False)
    options = invented.write_forecast(write_lowestoft(tmp_path, stock), stock)
    assessment = read(tmp_path)
    assert_whole(assessment)
    assert_repeats(assessment.forecast, 1e-9)
    assert assessment.forecast.catches == {
        2021: {"all": pytest.approx(options["Catch (2021)"].iloc[1] / 1e3)}
    }
    assert said(assessment, "'Fbar(2022) = Fmsy', until 2022")
    assert said(assessment, "numbers at age 2 are the forecast's")
    assert assessment.numbers[0, 1] == pytest.approx(0.8 * stock.survivors[1] / 1e6)
    invented.write_forecast(tmp_path, Stock(seed=2, discards=False))
    with pytest.raises(InputError, match=r"input\.csv: its numbers differ"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"fishing": Stock(effort=1.2).tables["fishing"]}, "do not follow from the year before"),
        ({"numbers": Stock(seed=2).tables["numbers"]}, "must be of one run"),
        (Stock(effort=1.2).tables, r"summary\.csv: its spawning biomass differs"),
        ({"numbers": TABLES["numbers"] * 10}, "no choice of units explains"),
        ({"fishing": TABLES["fishing"][1:]}, "has years 2002-2020, but .* has 2001-2020"),
        ({"weight": TABLES["weight"].drop(columns=6)}, r"wstock\.csv: has ages 1-5"),
        ({"weight": TABLES["weight"].drop(2010)}, "line 11, column Year: found 2011, where 2010"),
        ({"maturity": TABLES["maturity"] * 100}, "year 2001, age 4: the maturity is 100"),
        ({"fishing": TABLES["fishing"].replace(0.0, 1) - 0.1}, "must be 0 or more"),
    ],
)
def test_tables_that_do_not_belong_together(tmp_path, changed, message):
    with pytest.raises(InputError, match=message):
        read(replace(write_taf(tmp_path), **changed))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"variable": "cod"}, "--variable .* does not apply"),
        ({"numbers": Path("absent.csv")}, "--numbers absent.csv: there is no such file"),
        ({"mean_f": (4, 9)}, "the fit has ages 1-6"),
    ],
)
def test_choices_that_cannot_be_followed(tmp_path, choices, message):
    with pytest.raises(InputError, match=message):
        read(write_taf(tmp_path), **choices)


@pytest.mark.parametrize(
    ("write", "name"),
    [(write_lowestoft, name) for name in ("n.txt", "fprop.txt", "caton.txt")]
    + [(write_taf, f"{name}.csv") for name in ("output/fatage", "output/summary", "data/catage")],
)
def test_a_file_cut_short_is_named(tmp_path, write, name):
    file = write(tmp_path) / name
    whole = file.read_text()
    for end in (0, 20, len(whole) // 2, whole.rindex("\n", 0, -1) + 1):
        file.write_text(whole[:end])
        with pytest.raises(InputError, match=file.name):
            read(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffCod\r\n1,4,\r\n2001,2002,\r\n1,3,\r\n1,,\r\n0.5,1.5,-1\r\n0.25,1,2\r\n,,\r\nEnd\r\n",
        "\n1 4\n2001 2002\n1 3\n1 full\n0,5\t1,5\tNA\n0,25\t1\t2",
        "Cod\n1 4\n2001 2002\n1 3\n1\n0.5 1.5\n-1\n0.25 1\n2\n",
        "Cod\n1 4\n2001 2002\n1 3\n1\n2001 0.5 1.5 -1 # poor\n2002 0.25 1 2\n",
        "Year;Age 1;Age 2;Age 3+;Total\n2001;0,5;1,5;NA;2\n2002;0,25;1;2;3,25\nmean;1;1;1;1\n",
        "Cod\n1 4\n2001 2002\n1 3\n1\n0.5 1.5 #N/A #2001\n0.25 1 2\n",
        "Year,1,2,+gp\n2001,0.5,1.5,NA\n2002,0.25,1,2\n",
        "Year,1,2,3plus,Fbar(1-2)\n2001,0.5,1.5,NA,1\n2002,0.25,1,2,0.625\n",
        '"X1" "X2" "X3."\n"2001" 0.5 1.5 NA\n"2002" 0.25 1 2\n',
    ],
)
def test_a_table_however_it_was_saved(tmp_path, text):
    (file := tmp_path / "table").write_bytes(text.encode())
    table = read_at_age(file).to_pandas()
    assert (list(table.index), list(table.columns)) == ([2001, 2002], [1, 2, 3])
    np.testing.assert_array_equal(table, [[0.5, 1.5, np.nan], [0.25, 1, 2]])


def test_a_last_number_that_is_cut(tmp_path, caplog):
    text = "Year,1,2\n2001,1,0.375\n2002,1,0.375\n2003,1,{}\n2004,1,{}"
    (file := tmp_path / "table").write_text(text.format(0.375, 0.3))
    with pytest.raises(InputError, match=r"line 5 ends in '0\.3', which seems cut short"):
        read_at_age(file)
    file.write_text(text.format(0.375, "NA"))
    assert read_at_age(file).count() == 7
    file.write_text(text.format(0.5, 0.3))
    assert read_at_age(file)[-1, -1] == 0.3
    assert caplog.text.count("may be cut short") == 1


def test_a_column_that_may_be_the_oldest_age_is_not_dropped(tmp_path):
    (file := tmp_path / "table").write_text("Year,1,2,older\n2001,1,2,3\n2002,1,2,3\n")
    with pytest.raises(InputError, match="found the column 'older', where Year, Step or an age"):
        read_at_age(file)


def test_the_codes_of_sams_files_mean_nothing(tmp_path):
    write_lowestoft(tmp_path, sam=True)
    write_lowestoft_file(tmp_path / "survey_weights.dat", 2, TABLES["weight"])
    for name in ("numbers", "fishing"):
        replace(tmp_path, **{name: TABLES[name]})
    assert_invented(read(tmp_path, mean_f=MEAN_F))


def test_a_catch_at_age_in_shares_is_left_out(tmp_path):
    stock = Stock(discards=False)
    (write_taf(tmp_path, stock) / "data/latage.csv").unlink()
    caught = stock.tables["catch_numbers"]
    assessment = read(replace(tmp_path, catch_numbers=caught.div(caught.sum(axis=1), axis=0)))
    assert_invented(assessment, stock)
    assert said(assessment, "catage.csv holds shares")


def test_landings_are_as_reported_in_years_without_discards_at_age(tmp_path):
    summary = pd.read_csv(write_taf(tmp_path) / "output/summary.csv", index_col="Year")
    summary["Landings"] = STOCK.history["landings"] * 1e3
    write_table(tmp_path / "output/summary.csv", summary)
    (tmp_path / "data/catage.csv").unlink()
    discards = TABLES["catch_numbers"] - TABLES["landed_numbers"]
    write_table(tmp_path / "data/datage.csv", discards.loc[2011:].reindex(discards.index))
    assert_invented(read(tmp_path))


def test_numbers_that_end_before_the_summary_are_named(tmp_path):
    with (write_taf(tmp_path) / "output/summary.csv").open("a") as summary:
        summary.write("2021,50000,NA,NA,NA,NA,NA\n")
    assert said(read(tmp_path), "natage.csv ends in 2020, though the summary goes on")


@pytest.mark.parametrize("name", ["options - input.csv", "options - summary.csv"])
def test_an_empty_file_of_a_forecast_is_refused(tmp_path, name):
    stock = Stock(discards=False)
    invented.write_forecast(write_lowestoft(tmp_path, stock), stock)
    (tmp_path / name).write_text("")
    with pytest.raises(InputError, match=f"{name}: is cut short"):
        read(tmp_path)


def test_a_forecast_as_a_spreadsheet_saves_it(tmp_path):
    stock = Stock(discards=False)
    invented.write_forecast(write_lowestoft(tmp_path, stock), stock)
    inputs = tmp_path / "options - input.csv"
    inputs.write_text(inputs.read_text().replace("2021\n", "2021;;\nInputs;;\n"))
    (tmp_path / "options - details.csv").write_text(
        "b). Fbar(2022) = Fmsy;;;;;;\nAge;N(2021);;Year;SSB;F.bar;Yield\n"
        "1;50000; ;2023;41000,5;0,25;9000\n2;20000; ;;;;\n"
    )
    expected = read(tmp_path).forecast.expected
    assert expected.loc[2023].to_dict() == pytest.approx({"spawning_biomass": 41.0005, "catch": 9})


def test_the_inputs_of_a_forecast_by_sms(public_data, tmp_path):
    source = public_data / "assessments/ices_sandeel_1r"
    folder = shutil.copytree(source, tmp_path / "sandeel", copy_function=shutil.copyfile)
    table = pd.read_csv(file := folder / "output/forecast_input.csv")
    table.iloc[:, 0] = " " + table.iloc[:, 0].str.replace(" ", "\xa0")
    table.iloc[:, ::-1].assign(Remarks="checked").to_csv(file, index=False)
    assert_repeats(read(folder).forecast, 1e-4)
    table.loc[0, "Age 1"] = np.nan
    table.to_csv(file, index=False)
    with pytest.raises(InputError, match="line 2, column Age 1: found nothing"):
        read(folder)


def assert_history(assessment, folder, scale=1e3, tolerance=1e-5):
    names = {"fbar": "fishing_mortality", "recruits_age_1": "recruits"}
    scales = {"fishing_mortality": 1, "recruits": 1e6}
    rows = pd.read_csv(folder / "expected.csv").query(f"year < {assessment.start_year}")
    assert_whole(assessment)
    assert len(rows) >= 8
    for row in rows.itertuples():
        name = names.get(row.quantity, row.quantity)
        ours = assessment.history.loc[row.year, name] * scales.get(name, scale)
        assert ours == pytest.approx(row.value, rel=tolerance)


def test_celtic_sea_herring(public_data):
    folder = public_data / "assessments/ices_celtic_sea_herring"
    assessment = read(folder)
    assert_whole(assessment)
    assert (assessment.start_year, assessment.mean_f_ages) == (2017, (2, 5))
    assert assessment.uncertainty.cv["spawning_biomass"] == pytest.approx(0.361, abs=1e-3)
    expected = assessment.forecast.expected["spawning_biomass"]
    np.testing.assert_allclose(expected, [37.7955972, 41.6429597, 46.2040889])
    assert_repeats(assessment.forecast, 1e-5)


def test_sandeel(public_data):
    folder = public_data / "assessments/ices_sandeel_1r"
    assessment = read(folder)
    assert_history(assessment, folder)
    assert assessment.reference_points == pytest.approx({"blim": 110, "trigger": 145})
    assert (assessment.biology["weight"].sel(age=0) == 0).all()
    assert_repeats(assessment.forecast, 1e-4)


def test_icelandic_haddock(public_data):
    folder = public_data / "assessments/ices_icelandic_haddock"
    assessment = read(folder)
    assert_history(assessment, folder, scale=1)
    assert (assessment.biology["mortality"] == 0.2).all()
    assert_repeats(assessment.forecast, 1e-3)


def test_north_sea_cod_from_either_format(public_data, tmp_path):
    folder = public_data / "assessments/ices_north_sea_cod"
    from_taf = read(folder)
    assert_history(from_taf, folder)
    for file in folder.glob("*.dat"):
        shutil.copy(file, tmp_path)
    fit = {
        "numbers": folder / "output/natage.csv",
        "fishing_mortality": folder / "output/fatage.csv",
    }
    assessment = read(tmp_path, **fit, mean_f=(2, 4))
    assert_history(assessment, folder, tolerance=0.005)  # its maturity is not yet smoothed
    for name in ("weight", "catch_weight", "landed_weight", "mortality"):
        np.testing.assert_allclose(assessment.biology[name], from_taf.biology[name], rtol=1e-6)
    np.testing.assert_allclose(assessment.fishery["landed_share"], from_taf.fishery["landed_share"])
