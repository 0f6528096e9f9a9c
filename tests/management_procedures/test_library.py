import numpy as np
import pytest

import mse_pipeline as mse
from management_procedures import Observed, Rule
from management_procedures.max_change import MaxChange
from management_procedures.procedure import Procedure
from management_procedures.rules.escapement import Escapement
from management_procedures.rules.hockey_stick import HockeyStick
from management_procedures.rules.index_ratio import IndexRatio
from management_procedures.rules.piecewise_rate import PiecewiseRate
from management_procedures.rules.scoping_candidate import ScopingCandidate
from mse_pipeline.loop.manager import fishery_of
from operating_models.single_stock import SingleStock
from operating_models.south_africa.sardine_scoping import SardineScoping
from tests.studies import SMALL, run, small_study, with_rule


def observed(*years, model=None):
    """The records of the years before 2000, oldest first."""
    records = {
        year: {name: np.array(values, float) for name, values in record.items()}
        for year, record in enumerate(years, 2000 - len(years))
    }
    size = len(next(iter(years[-1].values())))
    return Observed(2000, size, fishery_of((model or SingleStock()).declare()), records)


def test_the_hockey_stick_gives_the_advice_for_bay_of_biscay_anchovy():
    rule = HockeyStick(survey="survey", closed_up_to=24_000, slope=0.4, intercept=-2600, cap=33_000)
    limits = rule.initial(observed({"survey": [86_229, 83_156, 24_000, 24_001, 200_000]}))
    assert limits["tac"] == pytest.approx([31_892, 30_663, 0, 7000, 33_000], abs=1)
    assert limits["low_biomass"].tolist() == [False, False, True, False, False]


def test_the_piecewise_rate_gives_the_advice_for_iberian_sardine():
    points = (112_943, 0), (252_523, 0.064), (446_331, 0.12)
    seen = observed({"survey": [369_328, 100_000, 252_523, 900_000]})
    f = PiecewiseRate(survey="survey", points=points, gives="rate").initial(seen)["tac"]
    assert f == pytest.approx([0.098, 0, 0.064, 0.12], abs=0.0005)
    assert PiecewiseRate(survey="survey", points=points).initial(seen)["tac"][3] == pytest.approx(
        108_000
    )


def test_escapement_by_hand():
    rule = Escapement(survey="survey", fraction=0.2, cutoff=150, cap=200)
    assert rule.initial(observed({"survey": [100, 650, 5000]}))["tac"] == pytest.approx(
        [0, 100, 200]
    )


def test_one_over_two_by_hand():
    history = [
        {"survey": [100, 100, 100, 100, 0, 0]},
        {"survey": [300, 300, 300, 300, 0, 0]},
        {"survey": [250, 900, 100, 10, 200, 0], "tac": [10] * 6},
    ]
    limits = IndexRatio(survey="survey", trigger=200).initial(observed(*history))
    assert limits["tac"] == pytest.approx([12.5, 18, 5 * 0.5, 2 * 0.05, 18, 0])


def test_the_scoping_candidate_is_as_printed():
    seen = observed(
        {"sardine_survey[west]": [1000], "sardine_survey[south]": [500]}, model=SardineScoping()
    )
    limits = {name: value[0] for name, value in ScopingCandidate().initial(seen).items()}
    assert list(limits.values()) == pytest.approx([55.85, 50, 33.2, 3.75, 7.2])
    with pytest.raises(ValueError, match="at least the three allowances"):
        ScopingCandidate(harvest_rate=0.04)


def test_bounds_on_change_by_hand():
    bounds = MaxChange(down=0.2, up=0.5, except_when="low_biomass")
    wanted = {"tac": np.array([10.0, 90, 400, 70, 10]), "low_biomass": np.arange(5) == 4}
    bounded = bounds.applied("tac", wanted, observed({"tac": [100, 100, 100, 0, 100]}))
    assert bounded["tac"] == pytest.approx([80, 90, 150, 70, 10])


def test_a_bound_on_a_total_keeps_the_proportions_of_its_parts():
    west, south = "sardine_tac[west]", "sardine_tac[south]"
    seen = observed({west: [25, 25], south: [75, 75]}, model=SardineScoping())
    bounded = MaxChange(down=0.2).applied(
        "sardine_tac", {west: np.array([10.0, 0]), south: np.array([10.0, 0])}, seen
    )
    assert (bounded[west].tolist(), bounded[south].tolist()) == ([40, 20], [40, 60])


BOUNDED = "other_limits.rest = 0\nmax_change.sardine_tac = 0.1"


def test_bounds_wrap_a_users_rule_in_the_loop(tmp_path):
    body = 'return {"sardine_tac": 0.1 * observed.last("sardine_survey")}'
    tac = mse.open_results(run(with_rule(tmp_path, body, others=BOUNDED)))["sardine_tac"]
    tac = tac.sel(procedure="mine").sum("area").values
    change = tac[..., 1:] / tac[..., :-1]
    assert (change.min(), change.max()) == pytest.approx((0.9, 1.1))


def test_bounds_do_not_hide_a_bad_limit(tmp_path):
    body = 'return {"sardine_tac": 50 if observed.year < 2018 else -1}'
    with pytest.raises(mse.RunError, match="2018, draw 0: sardine_tac is -1"):
        run(with_rule(tmp_path, body, others=BOUNDED))


def test_a_flag_lifts_the_bound_at_the_revision_too():
    class Closing(Rule):
        def initial(self, observed):
            return {"tac": np.zeros(2), "low_biomass": np.array([True, False])}

        def revise(self, observed, limits):
            return {"tac": limits["tac"]}

    bounds = {"tac": MaxChange(down=0.2, except_when="low_biomass")}
    procedure, seen = Procedure(Closing(), max_change=bounds), observed({"tac": [100, 100]})
    assert procedure.decide(seen, procedure.decide(seen))["tac"].tolist() == [0, 80]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ('{ tac = 0.2, "tac[seine]" = 0.2 }', "each would undo the other"),
        ('{ "tac[seine]" = 0.2 }', r"tac\[seine\] for 2025 is not on record"),
    ],
)
def test_a_bound_that_could_not_hold_is_refused(tmp_path, bounds, message):
    study = mse.copy_example("single-stock", tmp_path)
    own = '[procedures.own]\nrule = "constant_catch"\nother_limits.rest = 10\n'
    own += f'parameters = {{ limit = "tac[seine]", catch = 10 }}\nmax_change = {bounds}\n'
    study.write_text(study.read_text() + own)
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(study)


def test_no_catch_cannot_be_made_to_fish(tmp_path):
    text = SMALL.replace('rule = "no_catch"', 'rule = "no_catch"\nmax_change.sardine_tac = 0.1')
    with pytest.raises(mse.InputError, match="would let no_catch catch fish"):
        mse.load_study(small_study(tmp_path, text))


def test_limits_stay_as_they_are_between_decisions(tmp_path):
    plan = mse.load_study(mse.copy_example("single-stock", tmp_path), draws=4, years=6)
    mse.run_study(plan, tmp_path / "store", workers=0)
    results = mse.open_results(tmp_path / "store").sel(
        scenario="old_surveys", procedure="fraction[fraction=0.1]"
    )
    tac = results["tac"].sum("fleet").values
    np.testing.assert_array_equal(tac[:, ::2], tac[:, 1::2])
    np.testing.assert_allclose(tac[:, 2::2], 0.1 * results["survey"][:, 1:-1:2], rtol=1e-6)


def test_a_rule_reports_low_biomass_wherever_it_cuts_its_rate():
    seen = observed({"survey": [100, 160, 499, 500, 900]})
    rising = PiecewiseRate(survey="survey", points=[(150, 0), (300, 0.1), (500, 0.18), (800, 0.1)])
    assert rising.initial(seen)["low_biomass"].tolist() == [True, True, True, False, False]
    closed = HockeyStick(survey="survey", closed_up_to=120, slope=0.1, intercept=-20).initial(seen)
    assert closed["low_biomass"].tolist() == (closed["tac"] == 0).tolist()
