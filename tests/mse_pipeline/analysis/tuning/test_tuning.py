import itertools
import math
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from mse_pipeline.analysis.tuning.search import Search
from mse_pipeline.analysis.tuning.verdict import headline
from mse_pipeline.study.goal import Goal, Requirement
from tests import studies

# One year in which nothing is random, and every fish that is not caught spawns.
BY_HAND = """
seed = 1
draws = 2
years = 2
[model]
kind = "single_stock"
posterior = "posterior.csv"
options = { oldest_age = 5, control = "fishing_mortality" }
[model.set]
numbers = 1
initial_recruits = 1
weight = 10
maturity = 1
selectivity = 1
steepness = 0.8
unfished_recruits = 1
recruitment_sd = 0
survey_sd = 0
[procedures.none]
rule = "no_catch"
[procedures.f]
rule = "constant_catch"
parameters.catch = 0.1
[statistics.left]
kind = "against_no_catch"
variable = "spawning_biomass"
over_years = "final"
[statistics.yield]
kind = "level"
variable = "catch"
to_year = 1
[tuning]
procedure = "f"
parameters.catch = [0, 2]
maximise = "yield"
limits.left.at_least = 0.6
tolerance = 0.0001
"""


def by_hand(folder, old="", new=""):
    (folder / "posterior.csv").write_text("mortality\n0.4\n")
    return studies.small_study(folder, BY_HAND.replace(old, new))


def test_finds_the_f_that_leaves_60_percent(tmp_path):
    """Survivors against no catch are exp(-F), so F = -ln 0.6."""
    tuned = mse.tune(by_hand(tmp_path), tmp_path / "out", workers=0)
    assert (tuned.outcome, list(map(str, tuned.binding))) == ("solved", ["left at least 0.6"])
    assert 0 <= -math.log(0.6) - tuned.parameters["catch"] < 0.0002
    saved = pd.read_csv(tmp_path / "out" / "candidates.csv")
    assert len(saved) == len(tuned.candidates)
    np.testing.assert_allclose(saved["left"], np.exp(-saved["catch"]), rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "outcome", "value", "words"),
    [
        ("[0, 2]", "[0, 0.3]", "at_bound", 0.3, "Not solved.*Widen"),
        ("[0, 2]", "[1, 2]", "infeasible", 1, r"nearest, catch = 1, fails left at least 0.6\.$"),
        ("at_least = 0.6", "at_least = 1.1", "infeasible", 0, "Even no catch fails"),
    ],
)
def test_a_bound_or_a_miss_is_never_given_as_a_solution(tmp_path, old, new, outcome, value, words):
    study = by_hand(tmp_path, old, new)
    tuned = mse.tune(study, workers=0)
    assert (tuned.outcome, tuned.parameters["catch"]) == (outcome, value)
    assert re.search(words, headline(tuned))
    assert tomllib.loads(tuned.verdict) == {}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("parameters.catch = [0, 2]", "parameters.cach = [0, 2]", "Did you mean 'catch'"),
        ("[0, 2]", "[-1, 2]", "tuning.parameters: .*found -1"),
        ("[0, 2]", "[2, 0]", "needs a lower bound"),
        ('maximise = "yield"', "", "needs one or two statistics"),
        ("limits.left.at_least", "limits.lefts.at_least", "tuning.limits: unknown statistic"),
        ("limits.left.at_least", "limits.left.atleast", "Did you mean 'at_least'"),
        ('procedure = "f"', 'procedure = "g"', "tuning.procedure: unknown procedure"),
        ("tolerance = 0.0001", 'scenario = "x"', "tuning.scenario: unknown scenario"),
    ],
)
def test_a_bad_tuning_is_refused_by_the_check(tmp_path, old, new, message):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(by_hand(tmp_path, old, new))


def search(function, objectives, *limits):
    goal = Goal(
        dict.fromkeys(objectives, 1),
        tuple(Requirement(name, 1, bound) for name, bound in limits),
        "",
    )
    return Search(goal, lambda points: [function(*point) for point in points], 0.001)


@pytest.mark.parametrize(
    ("risk", "catch", "expected"),
    [
        (lambda x: math.floor(20 * x), lambda x: x, 0.15),
        (lambda x: 3 * (0.2 < x < 0.6 or x > 0.83), lambda x: x, 0.83),
        (lambda x: 10 * (1 - x), lambda x: -x, 0.8),
        (lambda x: 2.1 * x, lambda x: -((x - 0.41) ** 2), 0.41),
        (lambda x: 1.99 + abs(x - 0.57), lambda x: x, 0.58),
    ],
    ids=["steps", "a second window", "falling", "a peak within the limit", "a narrow window"],
)
def test_risk_need_not_be_smooth_or_monotonic(risk, catch, expected):
    found = search(lambda x: {"risk": risk(x), "catch": catch(x)}, ["catch"], ("risk", 2))
    assert found.one_parameter()[0] == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize("flipped", [False, True])
def test_two_limits_meet_at_the_corner(flipped):
    """x + y/5 = 0.7 and y + x/10 = 0.4 cross at x = 0.62/0.98."""

    def values(x, y):
        y = 1 - y if flipped else y
        return {"a": x, "b": y, "first": x + y / 5, "second": y + x / 10}

    found = search(values, "ab", ("first", 0.7), ("second", 0.4))
    corner = found.two_parameters()
    assert (values(*corner)["a"], values(*corner)["b"]) == pytest.approx(
        (0.6327, 0.3367), abs=0.004
    )
    assert not found.held_by_bounds(corner)
    assert {each.statistic for each in found.binding(corner)} == {"first", "second"}
    for point in found.edge():
        assert max(values(*point)["first"] / 0.7, values(*point)["second"] / 0.4) == pytest.approx(
            1, abs=0.003
        )


@pytest.mark.parametrize("limit", [0.43, 0.47, 0.51, 0.58, 0.66, 0.71])
@pytest.mark.parametrize("slope", [0.01, 0.1, 0.3])
def test_a_limit_that_runs_into_a_bound_is_no_corner(limit, slope):
    """Along x + slope * y = limit, the score rises all the way to y = 1."""
    found = search(lambda x, y: {"a": x, "b": y, "risk": x + slope * y}, "ab", ("risk", limit))
    assert found.held_by_bounds(found.two_parameters()) == [1]


def dense_grid(study, draws, years, scenario, **axes):
    """The example's own tuning, and an ordinary run of a grid, in one of its scenarios."""
    text = study.read_text().replace("[tuning]", f'[tuning]\nscenario = "{scenario}"')
    study.write_text(text)
    tuned = mse.tune(mse.load_study(study, draws=draws, years=years), workers=0)
    grid = ", ".join(f"{name} = {values.round(5).tolist()}" for name, values in axes.items())
    text = re.sub(r"(?m)^grid = .*", f"grid = {{ {grid} }}", text).replace(
        'keep = "trajectories"', ""
    )
    second = text.index("[scenarios.", text.index("[scenarios.") + 1)
    study.write_text('keep = "statistics"\n' + text[:second] + text[text.index("[procedures.") :])
    plan = mse.load_study(study, draws=draws, years=years)
    found = (
        mse.run_study(plan, study.with_suffix(".zarr"), workers=0)
        .sel(scenario=scenario)
        .to_dataframe()
    )
    assert tuned.replicates <= plan.replicates / 10
    assert tuned.outcome == "solved"
    return tuned, found.dropna(
        subset=[found.columns[found.columns.str.endswith(next(iter(axes)))][-1]]
    )


def test_the_2019_method_agrees_with_a_dense_grid_at_a_tenth_of_its_cost(tmp_path):
    study = mse.copy_example("sardine-projection", tmp_path)
    tuned, grid = dense_grid(study, 1000, 1, "base", catch=np.linspace(0, 60, 241))
    best = grid[grid["growth_against_no_catch"] >= 0.8]["rule_catch"].max()
    assert tuned.parameters["catch"] == pytest.approx(best, abs=0.25)
    assert tuned.fresh["growth_against_no_catch"] != tuned.statistics["growth_against_no_catch"]
    assert tuned.fresh["growth_against_no_catch"] == pytest.approx(0.8, abs=0.015)


@pytest.mark.slow
def test_the_joint_corner_agrees_with_a_dense_grid_at_a_tenth_of_its_cost(tmp_path):
    study = mse.copy_example("sardine-anchovy", tmp_path)
    study.write_text(study.read_text().replace("at_most = 0.06", "at_most = 0.035"))
    axes = {"beta": np.linspace(0.02, 0.3, 50), "alpha": np.linspace(0.2, 1.5, 50)}
    tuned, grid = dense_grid(study, 200, 21, "base", **axes)
    within = grid[
        (grid["west_risk"] <= 0.035) & (grid["anchovy_risk"] <= 0.2) & (grid["rule"] == "joint_omp")
    ]
    catches = within[["sardine_catch", "anchovy_catch"]]
    best = within.loc[(catches / (catches.max() - catches.min())).sum(axis=1).idxmax()]
    for name in catches:
        assert tuned.statistics[name] == pytest.approx(best[name], rel=0.02)
    for name, values in axes.items():
        assert tuned.parameters[name] == pytest.approx(best[name], abs=2 * (values[1] - values[0]))


def test_the_pasted_procedure_gives_the_tuned_statistics_in_a_run(tmp_path):
    tuning = '[tuning]\nprocedure = "omp"\nparameters.beta = [0, 1]\n'
    tuning += 'maximise = "catch"\nlimits.catch.at_most = 120\n'
    study = studies.small_study(tmp_path, studies.SMALL + tuning)
    tuned = mse.tune(study, workers=0)
    study.write_text(study.read_text() + tuned.verdict)
    found = mse.open_statistics(studies.run(study)).sel(scenario="weighted", procedure="omp_tuned")
    for name, end in itertools.product(("risk", "worst", "catch", "depletion"), ("", "_se")):
        assert found[name + end].item() == tuned.statistics[name + end]
