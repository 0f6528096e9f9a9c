import json
import subprocess
import sys

import psutil
import pytest
import vl_convert

from mse_pipeline.report import painter, png
from tests.flows.processes import alive, wait_until

CHART = json.dumps({"mark": "point", "title": 'Sardinops "ü"\nsagax', "data": {"values": [{}]}})


def new_child(before):
    (child,) = set(psutil.Process().children()) - before
    return child


def test_a_painter_draws_the_same_picture_and_then_ends():
    before = set(psutil.Process().children())
    with painter():
        child = new_child(before)
        pictures = [png(CHART, 2)]
        assert not alive([child])
        pictures.append(png(CHART, 2))
    assert pictures == [vl_convert.vegalite_to_png(CHART, scale=2)] * 2


def test_a_picture_is_drawn_although_its_painter_has_died():
    before = set(psutil.Process().children())
    with painter():
        new_child(before).kill()
        assert png(CHART, 1) == vl_convert.vegalite_to_png(CHART, scale=1)


def test_a_chart_that_cannot_be_drawn_says_why():
    with painter(), pytest.raises(ValueError, match="conversion failed"):
        png("{}", 1)


def test_a_painter_does_not_outlive_a_command_that_is_killed():
    script = "from mse_pipeline.report import painter\nwith painter(): input('ready\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with psutil.Popen([sys.executable, "-c", script], **pipes) as command:
        command.stdout.readline()
        (child,) = command.children()
        command.kill()
        wait_until(lambda: not alive([child]))
