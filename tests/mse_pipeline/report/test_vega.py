"""The scripts that ship with the package draw what Altair and vl-convert would."""

import re
from pathlib import Path

import altair as alt

from mse_pipeline import report

SCRIPTS = Path(report.__file__).with_name("vega.min.js")


def test_the_scripts_have_the_vega_lite_that_altair_writes():
    """If this fails, change VEGA in the Makefile and run `make vega`."""
    notices, _, code = SCRIPTS.read_text("utf-8").partition("*/")
    version = re.search(r"vega-lite@([\d.]+)", notices)[1]
    assert version == alt.VEGALITE_VERSION
    assert f'"{version}"' in code


def test_the_scripts_keep_their_licences_and_can_stand_inside_a_page():
    text = SCRIPTS.read_text("utf-8")
    notices = text.partition("*/")[0]
    for owner in ("University of Washington", "Mike Bostock"):
        assert owner in notices
    assert not re.search(r"(?i)</script|<!--", text)
