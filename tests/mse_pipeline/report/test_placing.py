"""Labels keep clear of points, lines and one another, in every view."""

import numpy as np
import pytest

import mse_pipeline as mse
from mse_pipeline.report import Contents, Request, trade_off
from mse_pipeline.report.placing import place
from tests.mse_pipeline.analysis.decision.toy import CATCH, SPAWNERS, constant, toy

SETTINGS = {"size": (300, 200), "font": 12, "clear": 8, "rings": 12}
NO_LINES = np.empty((2, 0, 1), np.float32)


def view(*points):
    return np.array(points, np.float32).T[..., None]


def test_a_label_goes_right_unless_the_edge_or_a_line_is_there():
    points = view((100, 50), (290, 100), (190, 150))
    upright = view((220, np.nan))
    steps = place(points, upright, ["abc"] * 3, **SETTINGS)
    assert steps[..., 0].T.tolist() == [[16, 0], [-16, 0], [-16, 0]]


def test_points_in_one_place_are_labelled_on_different_sides():
    steps = place(view(*[(150, 100)] * 4), NO_LINES, "abcd", **SETTINGS)
    assert steps[..., 0].T.tolist() == [[16, 0], [-16, 0], [0, -16], [0, 16]]


def test_a_missing_point_and_a_label_with_no_room_are_not_placed():
    points = view((np.nan, 100), (150, 100))
    assert not place(points, NO_LINES, ["a", "b" * 60], **SETTINGS).any()


def test_views_that_are_placed_together_are_placed_as_they_would_be_alone():
    chance = np.random.default_rng(1)
    points = chance.uniform(60, 140, (2, 6, 10)).astype(np.float32)
    lines = chance.uniform(0, 200, (2, 1, 10)).astype(np.float32)
    texts = ["A longer name"] * 6
    alone = [place(points[..., [k]], lines[..., [k]], texts, **SETTINGS) for k in range(10)]
    np.testing.assert_array_equal(place(points, lines, texts, **SETTINGS), np.dstack(alone))


@pytest.mark.parametrize(("label", "texts"), [("Bold", ["Bold", "C2"]), ("Bold " * 40, ["1", "2"])])
def test_ranks_stand_for_names_that_do_not_fit(label, texts):
    procedures = constant(2, 6)
    procedures["c6"]["label"] = label
    study = toy(procedures=procedures, statistics={"catch": CATCH, "spawners": SPAWNERS})
    study["tuning"] = {"maximise": "catch", "limits": {"spawners": {"at_least": 1}}}
    points = mse.chart(mse.run_study(study), "trade_off").datasets["points"]
    assert [point["text"] for point in points] == texts


@pytest.mark.parametrize(
    ("work", "views"), [(0, []), (200, ["2 1 0"]), (600, ["2 1 0", "0 1 0", "1 1 0"])]
)
def test_a_large_study_has_its_first_view_placed_and_then_its_other_scenarios(
    small_store, monkeypatch, work, views
):
    monkeypatch.setattr(trade_off, "_MOST_WORK", work)
    page = trade_off.TradeOff(Contents(Request(small_store)), 6).for_page((2, 1, 0))
    assert [list(size["labels"]) for size in page["sizes"]] == [views] * 3
