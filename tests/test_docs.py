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


def listed_parameters(text):
    """The rows of a text's tables of parameters, with `{west,south}_weight` as two rows."""
    rows = set()
    for name, cells in re.findall(r"(?m)^\| `(.*?)` \| (.*) \|$", text):
        stocks = re.fullmatch(r"\{(.*)\}(.*)", name)
        names = [stock + stocks[2] for stock in stocks[1].split(",")] if stocks else [name]
        rows |= {(name, *cells.split(" | ")) for name in names}
    return rows


@pytest.mark.parametrize(
    ("model", "stocks"),
    [
        ("sardine_anchovy", ["west", "south", "sardine", "anchovy"]),
        ("sardine_anchovy_2025", ["cts", "wts", "anchovy"]),
        ("sardine_scoping", ["cts", "wts"]),
        ("sardine_projection", ["west", "south"]),
    ],
)
def test_a_reader_finds_exactly_the_parameters_of_a_model(model, stocks):
    _, *sections = (DOCS / "reference/parameters/south_africa.md").read_text().split("\n### ")
    own = [section for section in sections if f"`{model}`" in section.splitlines()[0]]
    listed = listed_parameters("\n".join(own))
    _, recruitment = (DOCS / "models/recruitment.md").read_text().split("\n## Parameters")
    for name, *cells in listed_parameters(recruitment):
        listed |= {(f"{stock}_{name}", *cells) for stock in stocks}
    _, *declared = tables.tables_of(model)["Parameters"]
    assert listed == set(declared)
