"""Studies that are refused for their units, their chains, or a change that has no effect."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from flows.cli import main
from tests.studies import PLAIN, plain_study, run

FISHED = (
    PLAIN.replace("survey_sd = 0", "survey_sd = 0.1")
    + """
[procedures.it]
rule = "hockey_stick"
parameters = { survey = "survey", closed_up_to = 20, slope = 0.2 }

[procedures.fixed]
rule = "constant_catch"
parameters = { catch = 10 }

[statistics.risk]
kind = "ever_below"
variable = "spawning_biomass"
threshold = 25

[known.2019]
survey = 90

[scenarios.base]
"""
)
TUNING = """
[tuning]
procedure = "it"
minimise = "risk"
limits = { risk = { at_most = 0.5 } }
"""


def load(text, **settings):
    return mse.load_study(tomllib.loads(text), **settings)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[10, 20, 30]", "[0.01, 0.02, 0.03]", "model: weight is at most 0.03 g"),
        ("threshold = 25", "threshold = 25000", "statistics.risk: compares"),
        ("threshold = 25", "threshold = 0.025", "statistics.risk: compares"),
        ("catch = 10", "catch = 10000", "procedures.fixed: its tac"),
        ("catch = 10", "catch = 0.01", "its largest limit is 0.01 kt"),
        ("closed_up_to = 20", "closed_up_to = 20000", "it allows no catch until"),
        ("survey = 90", "survey = 90000", "known: the last real survey is 90000"),
        ("survey = 90", "survey = 0.09", "known: the last real survey is 0.09"),
        ("numbers = [2, 1]", "numbers = [2e6, 1e6]", "unlike any real one"),
        ("base]", "base]\n[scenarios.thin]\nset.weight = [0.01, 0.02, 0.02]", "thin: weight"),
        ("base]", "base]\n[scenarios.many]\nset.unfished_recruits = 4000", "many: unfished"),
    ],
)
def test_what_is_a_thousand_times_out_is_refused_unless_accepted(old, new, cause):
    text = FISHED.replace(old, new)
    with pytest.raises(mse.InputError, match=rf'(?s){cause}.*accept = \["units"\]'):
        load(text)
    load(f'accept = ["units"]\n{text}')


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("threshold = 25", "threshold = 3500"),
        ("threshold = 25", "threshold = 1e-6"),
        ("catch = 10", "catch = 0.07"),
        ("survey = 90", "survey = 1e-6"),
    ],
)
def test_a_milder_doubt_is_a_warning(caplog, old, new):
    load(FISHED)
    assert not caplog.text
    load(FISHED.replace(old, new))
    assert "The units are" in caplog.text


def test_every_way_in_checks_units(tmp_path):
    text = FISHED + TUNING + "parameters.slope = [0.1, 0.5]"
    study = plain_study(tmp_path, text=text.replace("threshold = 25", "threshold = 25000"))
    table = pd.DataFrame({"year": [2020], "survey": [90]})
    for call in (
        lambda: mse.run_study(study, workers=0),
        lambda: mse.tune(study, workers=0),
        lambda: mse.advise(study, "it", table),
        lambda: mse.equilibrium(study, 25),
        lambda: mse.equilibrium(tomllib.loads(text), 25000),
    ):
        with pytest.raises(mse.InputError, match="The units are"):
            call()
    assert main(["check", str(study)]) == 2


def test_what_is_accepted_is_no_input_of_a_store(tmp_path, caplog):
    run(plain_study(tmp_path, text=FISHED))
    run(plain_study(tmp_path, text=f'accept = ["units", "unconverged"]\n{FISHED}'))
    assert "Inputs and code are unchanged" in caplog.text


def with_draws(values, chains=None, accept=()):
    study = tomllib.loads(PLAIN.replace("mortality = 0.2", ""))
    draws = pd.DataFrame({"mortality": values} | ({} if chains is None else {"chain": chains}))
    study["model"]["posterior"] = draws
    return mse.load_study(study | {"accept": list(accept)})


NOISE = np.random.default_rng(1).normal(0, 0.01, 800)
TWO = np.repeat([1, 2], 400)


@pytest.mark.parametrize(
    ("values", "chains"),
    [
        (0.2 + NOISE + 0.012 * TWO, TWO),
        (0.2 + NOISE * np.where(TWO == 1, 0.5, 3), TWO),
        (0.2 + NOISE + np.linspace(0, 0.03, 800), None),
    ],
    ids=["apart", "of other widths", "drifting"],
)
def test_chains_that_disagree_are_refused_unless_accepted(values, chains):
    with pytest.raises(mse.InputError, match=r'R-hat is 1\.\d+ for mortality.*\["unconverged"\]'):
        with_draws(values, chains)
    with_draws(values, chains, ["unconverged"])


def test_sound_chains_a_sorted_table_and_a_few_draws_are_not_refused():
    with_draws(0.2 + NOISE + 0.005 * TWO, TWO)  # an R-hat of about 1.04
    with_draws(0.2 + np.sort(NOISE))
    for few in NOISE[:160].reshape(-1, 16):
        with_draws(0.2 + few, np.repeat([1, 2], 8))


@pytest.mark.parametrize(
    "table",
    [
        "scale.recruitment_correlation = 2",
        "set.mortality = 0.2",
        "scale.mortality = 1\nfrom_year = 2022",
        "options.oldest_age = 2",
        'by_year = "late.csv"',
        "set.mortality_correlation = 0.5",  # of an error that is 0
        "grid.memory = { usual = {}, long = { scale.recruitment_correlation = 2 } }",
    ],
)
def test_a_scenario_with_no_effect_is_refused(tmp_path, table):
    (tmp_path / "late.csv").write_text("year,mortality\n2030,0.4\n")
    study = plain_study(tmp_path, text=f"{FISHED}[scenarios.idle]\n{table}")
    with pytest.raises(mse.InputError, match=r"scenarios\.idle.*has no effect: its results"):
        mse.load_study(study)


def test_it_is_refused_with_no_base_to_compare_it_with():
    with pytest.raises(mse.InputError, match="has no effect"):
        load(FISHED.replace("base]", "alone]\nscale.recruitment_correlation = 2"))


@pytest.mark.parametrize(
    "tables",
    [
        "base]\nset.mortality = 0.2\n[scenarios.high]\nset.mortality = 0.3",
        "middle]\nset.mortality = 0.2\n[scenarios.high]\nset.mortality = 0.3",
        "base]\n[scenarios.m]\ngrid.m = { one.scale.mortality = 1, two.scale.mortality = 2 }",
        "base]\n[scenarios.late]\nscale.mortality = 2\nfrom_year = 2023",
        "base]\n[scenarios.only_when_fished_hard]\nset.max_f = 2.5",
    ],
)
def test_references_and_late_or_rare_effects_are_accepted(tables):
    load(FISHED.replace("base]", tables), years=1, draws=1)


def test_a_tuned_parameter_that_the_rule_never_feels_is_refused():
    load(FISHED + TUNING + "parameters.cap = [5, 900]")
    for parameters in ("cap = [500, 900]", "cap = [500, 900], slope = [0.1, 0.3]"):
        with pytest.raises(mse.InputError, match=r"tuning\.parameters\.cap: has no effect"):
            load(f"{FISHED}{TUNING}parameters = {{ {parameters} }}")
