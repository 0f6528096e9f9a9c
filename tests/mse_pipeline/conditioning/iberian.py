"""Iberian sardine (ICES WGHANSA), from Stock Synthesis's inputs to an assessment of ours.

The values are only laid out as tables. None is converted to another unit.
"""

import numpy as np
import pandas as pd

FIRST, LAST, AGES = 1996, 2025, range(7)
SURVEYS = {2: "acoustic", 3: "depm", 4: "juveniles"}
ASSESSMENT = """
name = "Iberian sardine"
data_origin = "ICES WGHANSA, as run again for WKTSAT."

[model]
kind = "single_stock"
first_year = 1996
oldest_age = 6
catch_unit = "t"
weight_unit = "kg"
selectivity_changes = [2006]

[model.surveys]
acoustic = { month = 4, ages = [1, 6], counts = "numbers", unit = "thousand" }
depm = { month = 1, counts = "spawners", unit = "t" }
juveniles = { month = 10, ages = [0, 0], counts = "numbers", unit = "thousand" }

[data]
surveys = "surveys.csv"
catches = "catches.csv"
biology = "biology.csv"
survey_ages = "survey_ages.csv"
catch_ages = "catch_ages.csv"
"""


def rows_of(file, width):
    """Those of this many numbers, which begin with one of our years."""
    rows = [line.partition("#")[0].split() for line in file.read_text().splitlines()]
    rows = [list(map(float, each)) for each in rows if len(each) == width]
    return [each for each in rows if FIRST <= each[0] <= LAST]


def write_assessment(source, folder):
    short, samples = (rows_of(source / "sardine.dat", width) for width in (5, 16))
    at_age = {(row[0], row[5]): row[6:] for row in rows_of(source / "wtatage.ss", 13)}
    control = (source / "sardine_new.ctl").read_text().partition("#_Age_natmort")[2]
    mortality = list(map(float, control.splitlines()[1].split()))

    def ages(fleet, **more):
        own = (row for row in samples if row[2] == fleet)
        return [
            {"year": row[0], **more, "age": a, "number": row[9 + a]} for row in own for a in AGES
        ]

    tables = {
        "catches": [{"year": row[0], "catch": row[3]} for row in short if row[2] == 1],
        "surveys": [
            {"year": year, "survey": SURVEYS[fleet], "estimate": estimate, "cv": cv}
            for year, _, fleet, estimate, cv in short
            if fleet in SURVEYS
        ],
        "catch_ages": ages(1),
        "survey_ages": ages(2, survey="acoustic"),
        "biology": [
            {
                "year": year,
                "age": a,
                "weight": (weight := at_age[year, 0][a]),
                "catch_weight": at_age[year, 1][a],
                "maturity": weight and min(at_age[year, -2][a] / weight, 1),
                "mortality": mortality[a],
            }
            for year in range(FIRST, LAST + 1)
            for a in AGES
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    (folder / "assessment.toml").write_text(ASSESSMENT)
    return folder / "assessment.toml"


def beside_stock_synthesis(source, fit):
    """Our spawners over its, their correlation, and its correlation with each index, in logs."""
    lines = [line.split() for line in (source / "Report.sso").read_text().splitlines()]
    theirs = {each[0]: each[1] for each in lines if each[1:] and each[0].startswith("SSB_")}
    ours = pd.read_csv(fit / "mode-series.csv", index_col="year")["spawning_biomass"]
    theirs = np.array([float(theirs[f"SSB_{year}"]) / 1000 for year in ours.index])
    indices = {}
    for fleet, name in SURVEYS.items():
        own = [r[9:11] for r in lines if r[11:] and r[0] == str(fleet) and r[1].endswith("_survey")]
        own = own[: sum(row[2] == fleet for row in rows_of(source / "sardine.dat", 5))]
        indices[name] = np.corrcoef(np.log(np.array(own, float)).T)[0, 1]
    return ours / theirs, np.corrcoef(ours, theirs)[0, 1], indices
