"""Imported real assessments beside their own results, for the tests and `make validate`."""

import json
import re

import numpy as np
import pandas as pd

import mse_pipeline as mse
from tests.studies import run

STOCK_SYNTHESIS = [
    f"ss3_{name}"
    for name in (
        *("iberian_sardine", "pacific_hake", "bothnian_herring", "western_baltic_cod"),
        *("pacific_sardine", "flathead_sole", "vermilion_snapper", "simple_small"),
    )
]
ICES = [
    *("ices_celtic_sea_herring", "ices_sandeel_1r", "ices_icelandic_haddock"),
    *("ices_north_sea_cod", "flr_north_sea_plaice"),
]
EQSIM = ["north_sea_cod", "north_sea_saithe", "kattegat_sole"]


def totals(study):
    """By procedure and year, each variable of a one-draw study, summed over its parts."""
    results = mse.open_results(run(study)).load()
    names = "spawning_biomass", "biomass", "recruits", "catch", "fishing_mortality"
    parts = [dim for dim in results.dims if dim not in ("procedure", "year")]
    return results[[*names]].map(lambda each: each.sum([d for d in parts if d in each.dims]))


def forecast_gaps(source, forecast):
    """The largest relative difference from the figures that were copied out of Report.sso."""
    ours, gaps = totals(forecast).squeeze("procedure"), {}
    table = pd.read_csv(source / "expected.csv").dropna(subset="year").astype({"year": int})
    for name, theirs, unit in (
        ("spawning_biomass", "spawning_biomass", 1e3),
        ("recruits", "recruits", 1e6),
        ("catch", "catch_dead", 1e3),
    ):
        given = table[table["quantity"] == theirs].set_index("year")["value"].astype(float)
        if name == "recruits":  # which the source lists by their year of birth
            given.index += mse.load_study(forecast).study.model.options.get("recruitment_lag", 0)
        both = pd.DataFrame({"ours": ours[name].to_series() * unit, "theirs": given}).dropna()
        if len(both):  # a forecast of one year may list only its catch
            gaps[name] = ((both["ours"] - both["theirs"]).abs() / both["theirs"].clip(1)).max()
    return gaps


def catch_option_gaps(source, forecast):
    """Celtic Sea herring's options, each as a procedure, by quantity and option."""
    options = pd.read_csv(source / "options - summary.csv", index_col=0)
    text = forecast.read_text()
    last = re.search(r"(?m)^2019 = .*", text)[0]  # which all but the closure go on with
    text = text[: text.index("[procedures.")] + text[text.index("[statistics.") :]
    for k, (title, option) in enumerate(options.iterrows()):
        fixes_catch = title.startswith("Catch")
        limit = f"tac = {option['Catch (2018)'] / 1e3}"
        limit = limit if fixes_catch else f"target_f = {option['Fbar (2018)']}"
        text += (
            f'\n[procedures.option_{k}]\nrule = "timetable"\nparameters.limits = {{ '
            f"2017 = {{ tac = {option['Catch (2017)'] / 1e3} }}, 2018 = {{ {limit} }}, "
            f"{last if option['Fbar (2018)'] else '2019 = { tac = 0 }'} }}\n"
        )
    (study := forecast.with_name("options.toml")).write_text(text)
    ours, gaps = totals(study), {}
    names = {"Fbar": "fishing_mortality", "Catch": "catch", "SSB": "spawning_biomass"}
    for title, theirs in options.items():
        what, year = re.fullmatch(r"(\w+) \((\d+)\)", title).groups()
        values = ours[names[what]].sel(year=int(year)).values * (1 if what == "Fbar" else 1e3)
        gaps[title] = (values - theirs).abs() / theirs.clip(1e-3)
    return pd.DataFrame(gaps)


def beside_eqsim(folder, out, *, own_fit, draws=4000):
    """Our table and points, then EqSim's, in our units and with its recruitment correlation."""
    recruitment = None if own_fit else folder / "recruitment_draws.csv"
    years = pd.read_csv(folder / "history.csv")["year"]
    choices = {"recruitment": recruitment, "recruitment_years": (years.min(), years.max())}
    study = mse.import_assessment(folder / "stock.rds", out, **choices).study
    table = pd.read_csv(out / "draws.csv").assign(recruitment_correlation=0.3)
    table.to_csv(out / "draws.csv", index=False)
    points = pd.read_csv(folder / "reference_points.csv", index_col="name")["value"]
    theirs = pd.read_csv(folder / "by_f.csv")
    for name in theirs.filter(regex="_p"):
        theirs[name] /= 1e6 if name.startswith("recruits") else 1e3
    if folder.name == "north_sea_cod":
        _put_back_zero_weights(out / "biology.csv")
    found = mse.equilibrium(study, points["blim"] / 1e3, draws=draws)
    return found.by_f, json.loads(found.as_json()), theirs, points


def _put_back_zero_weights(path):
    """EqSim lands the cod's oldest fish at no weight in two years, where the import fills gaps."""
    table = pd.read_csv(path)
    zeroed = table["parameter"].str.fullmatch(r"landed_weight\[.*200[45],.*\b7\]")
    assert np.count_nonzero(zeroed) == 2
    table.loc[zeroed, "value"] = 0
    table.to_csv(path, index=False)
