"""Gulf of Cadiz anchovy (ICES WGHANSA), from Gadget's files to an assessment of ours.

Recruits appear in summer, so seasons start in July. The files give no CVs, maturity or dates, so
those are assumed, as is natural mortality. ECOCADIZ is put on 1 August, since its later cruises ran
from late July into August (Ramos et al., working documents to WGHANSA). The priors on the surveys'
biases have Gadget's means.
"""

import pandas as pd

ASSESSMENT = """
name = "Gulf of Cadiz anchovy"
data_origin = "ICES WGHANSA. CVs, survey dates and bias, maturity and mortality are assumed."

[model]
kind = "anchovy"
first_year = 1990
season_start = 7
surveys = { pelago = 4, ecocadiz = { month = 8, ages = [1, 4] } }
last_recruits = true
juvenile_mortality = 1.75
adult_mortality = 1.3
lengths = [3, 22, 0.5]
weight = [0.003128958, 3.277667619]
catch_selectivity = "logistic"
dome_from = [22, 22, 22, 22]
survey_lengths = { range = [3.5, 20], variance_from = [[8, 16]], weight = "francis" }
catch_lengths = { range = [3.5, 21.5], variance_from = [[7, 15]], weight = "francis" }

[priors]
initial_numbers = { uniform = [0, 20], start = [4, 1, 0.3] }
capacity = { uniform = [0, 500], start = 40 }
log_survey_bias = { normal = [[1.194, 1.495], 0.3] }
survey_extra_variance = { uniform = [0, 10], start = 0.2 }
asymptotic_length = { normal = [17, 3] }
growth_slope = { normal = [15, 8] }
age_at_zero = { normal = [-0.3, 0.5] }
length_sd = { uniform = [0.3, 4] }
catch_l50 = { uniform = [5, 16] }

[data]
surveys = "surveys.csv"
catches = "catches.csv"
survey_lengths = "survey_lengths.csv"
catch_lengths = "catch_lengths.csv"
"""
SURVEYS = {"pelago": "pelagonumber", "ecocadiz": "ecocadiz"}


def write_assessment(source, folder):
    def read(name, *more):
        names = ["year", "step", "area", *more]
        frame = pd.read_csv(source / name, sep="\t", comment=";", names=names)
        if "age" in more:
            frame["length"] = frame["length"].str.removeprefix("len").astype(float)
        return frame

    def by_month(frame):
        return frame.assign(month=3 * frame["step"] - 1).query("year > 1989 or month > 6")

    def by_survey(file, *more):
        """Gadget puts a survey at the end of a step, so one in step 4 is the next year's."""
        frame = pd.concat(read(file(name), *more).assign(survey=name) for name in SURVEYS)
        return frame.assign(year=frame["year"] + (frame["step"] == 4))

    at_length = "age", "length", "number"
    surveys = by_survey(lambda name: f"surveyindices.{SURVEYS[name]}.survey.lengths", "all", "kg")
    catches = by_month(read("fleet.seine.data", "fleet", "number"))
    tables = {
        "surveys": surveys.assign(estimate=surveys["kg"] / 1e6, cv=0.3),
        "catches": catches.assign(catch=catches["number"] / 1e9).drop(columns="number"),
        "survey_lengths": by_survey(
            lambda name: f"catchdistribution.ldist.{name}.noage.sumofsquares", *at_length
        ),
        "catch_lengths": by_month(read("catchdistribution.ldist.seine.sumofsquares", *at_length)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        spare = ["step", "area", "age", "all", "kg", "fleet"]
        frame.drop(columns=spare, errors="ignore").to_csv(folder / f"{name}.csv", index=False)
    (folder / "assessment.toml").write_text(ASSESSMENT)
    return folder / "assessment.toml"
