"""Short assessments on simulated data, as files."""

import copy
import functools
import json
import tomllib

import pandas as pd
import tomli_w

import mse_pipeline as mse
from tests.mse_pipeline.conditioning.simulated import empty_model, simulate, tables_of, write_tables
from tests.reference import stock_assessment
from tests.studies import EXAMPLES

YEARS = {"anchovy": (1995, 2003), "sardine": (2001, 2012)}


def simulated_tables(kind, years=None, **settings):
    """Tables that the caller may change. Each kind is simulated once, since that compiles."""
    return copy.deepcopy(_simulated(kind, years or YEARS[kind], json.dumps(settings)))


@functools.cache
def _simulated(kind, years, settings):
    model = empty_model(kind, *years, **json.loads(settings))
    return tables_of(model, simulate(model, seed=1)[0])


def assessment(folder, kind, tables, model=(), **keys):
    folder.mkdir(parents=True, exist_ok=True)
    write_tables(folder, tables)
    settings = {"kind": kind, "first_year": YEARS[kind][0], **dict(model)}
    data = {name: f"{name}.csv" for name in tables if name != "bycatch"}
    (folder / "assessment.toml").write_text(
        tomli_w.dumps({"model": settings, "data": data, "diagnostics": {"starts": 2}, **keys})
    )
    return folder / "assessment.toml"


def by_age(folder, seed=1, fault=None, model=(), **keys):
    """The example's assessment on other simulated data, and the true spawners."""
    tables, truth = stock_assessment.simulate(seed, fault)
    table = tomllib.loads((EXAMPLES / "single-stock-assessment/assessment.toml").read_text())
    folder.mkdir(parents=True, exist_ok=True)
    write_tables(folder, tables)
    table["model"] |= dict(model)
    (folder / "assessment.toml").write_text(tomli_w.dumps(table | keys))
    return folder / "assessment.toml", truth


def checks(path, **choices):
    """The diagnostics at the mode, by check and subject."""
    done = mse.condition(path, mode_only=True, workers=0, **choices)
    table = pd.read_csv(done.folder / "diagnostics.csv", keep_default_na=False)
    return table.query("variant == 'base'").set_index(["check", "subject"]).sort_index()
