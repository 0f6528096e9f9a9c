"""The docs' code runs, their generated tables are current, and the README's links hold.

`make site` checks the manual's own links.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import mse_pipeline
from docs import hooks, tables
from flows.cli import main
from tests.flows.processes import mse
from tests.studies import small_study

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    """Each fenced block's language, the file that its first line names, and its text."""
    text = (ROOT / "docs" / page).read_text()
    return re.findall(r"```(\w+)\n(?=(?:# (\w+\.\w+)\n)?)(.*?)```", text, re.DOTALL)


def follow(page, folder, run_flags=()):
    """Do as a page says, and return what its commands and its Python print."""
    printed = ""
    for language, file, text in blocks(page):
        if language == "sh":
            for line in text.splitlines():
                _, *words = shlex.split(line)
                if run_flags:  # in this process, which saves each command its start
                    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as out:
                        assert main([*words, *(run_flags if words[0] == "run" else ())]) == 0
                    printed += out.getvalue()
                else:
                    printed += mse(*words, cwd=folder).stdout
        elif file or language == "toml":
            with (folder / (file or "study.toml")).open("a") as target:
                target.write(f"{text}\n")
        elif language == "python":
            command = [sys.executable, "-W", "error", "-c", text]
            printed += subprocess.check_output(command, cwd=folder, text=True)
    return printed


def test_the_tutorial_runs(tmp_path):
    printed = follow("tutorial.md", tmp_path)
    assert "more_predation" in printed
    assert "NaN" not in printed
    risk = mse_pipeline.open_statistics(tmp_path / "results.zarr")["west_risk"]
    assert (risk.sel(scenario="more_predation") > risk.sel(scenario="base")).all()


@pytest.mark.parametrize(
    ("addition", "shown"),
    [
        ("rule", "mean_survey[fraction=0.2]"),
        ("scenario", "Scenario more_predation, weight 0.5"),
        ("statistic", "final_depletion"),
    ],
)
def test_a_guide_adds_to_the_example(tmp_path, addition, shown):
    quickly = ["--no-prefect", "--workers=0", "--draws=20"]
    printed = follow(f"guides/add-a-{addition}.md", tmp_path, quickly)
    assert shown in printed
    assert "FAILED" not in printed


@pytest.mark.parametrize(
    "page", sorted((ROOT / "docs" / "questions").iterdir()), ids=lambda p: p.stem
)
def test_a_questions_guide_prints_what_it_shows(tmp_path, page):
    """Apart from the numbers, whose last digits may differ between kinds of CPU."""
    printed = follow(page, tmp_path, ["--no-prefect"])
    (shown,) = (text for language, _, text in blocks(page) if language == "text")
    words = re.compile(r"[A-Za-z_]{3,}")
    assert set(words.findall(shown)) <= set(words.findall(printed))


@pytest.mark.slow
def test_the_guide_from_surveys_to_advice_runs(tmp_path):
    printed = follow("guides/fit-an-assessment.md", tmp_path)
    assert "Converged" in printed
    assert "Solved: fraction" in printed
    assert "Final limits for 2026" in printed


def test_the_page_on_notebooks_runs(tmp_path):
    assert follow("guides/work-in-a-notebook.md", tmp_path).strip() == "escapement"


def test_the_notebook_runs_and_displays_its_results(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "docs" / "guides" / "idea-to-comparison.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert [each for each in outputs if "data" not in each] == []
    pages = " ".join(each["data"].get("text/html", "") for each in outputs)
    for shown in (
        "<progress",
        "20,000 of 20,000",
        "with Monte Carlo",
        "Solved",
        "tuned - escapement",
    ):
        assert shown in pages
    assert pages.count("vegaEmbed(") == 2


def test_the_study_on_its_page_is_valid(tmp_path):
    study = small_study(tmp_path, blocks("reference/study-file.md")[0][2])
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


def test_the_model_on_its_page_runs_as_a_plug_in(tmp_path, monkeypatch):
    about = tmp_path / "surplus-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: surplus\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[mse_pipeline.models]\nsurplus = surplus:Surplus\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    follow("guides/add-a-model.md", tmp_path)
    # Schaefer's equilibrium under a harvest rate u is K (1 - u / r).
    final = mse_pipeline.open_statistics(tmp_path / "results.zarr")["biomass"].sel(scenario="base")
    assert final.values == pytest.approx([800, 600], rel=0.03)


def test_the_queries_run(tmp_path):
    printed = follow("guides/query-results.md", tmp_path)
    assert "nan" not in printed.lower()
    risk = mse_pipeline.open_statistics(tmp_path / "runs" / "latest")["west_risk"]
    assert f"{risk.sel(scenario='weighted', procedure='two_area').item():.6f}" in printed
