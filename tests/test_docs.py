"""The manual's generated tables are current, and the README's links hold.

`make site` checks the manual's own links, and `test_guides.py` runs its examples.
"""

import re

import pytest

import mse_pipeline
from docs import hooks, tables
from tests.manual import DOCS, blocks
from tests.studies import small_study

ROOT = DOCS.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def test_the_study_on_its_page_is_valid(tmp_path):
    study = small_study(tmp_path, blocks("reference/study-file.md")[0].text)
    assert mse_pipeline.load_study(study).replicates == 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_current(page):
    text = page.read_text()
    assert text == tables.refreshed(text), "run `make docs`"


def test_the_readmes_links_hold():
    text = (ROOT / "README.md").read_text()
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        file = ROOT / (target or "README.md")
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text())
            assert anchor in [hooks.slugify(heading, "-") for heading in headings]
