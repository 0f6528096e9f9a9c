"""Write the docs' reference tables from the declarations: `make docs`.

A table stands between `<!-- table: NAME: TITLE -->` and `<!-- end -->`.
"""

import re
import tempfile
from pathlib import Path

from pydantic_core import to_json

from mse_pipeline.conditioning.equations.settings import Projection
from mse_pipeline.conditioning.reading.assessment_file import (
    KINDS,
    Checks,
    Sampling,
    load_assessment,
)
from mse_pipeline.statistics import Statistic
from mse_pipeline.study import copy_example, reference as manual, registry
from tests.mse_pipeline.conditioning.simulated import empty_model

DOCS = Path(__file__).parent
MARKED = re.compile(r"(<!-- table: (\w+): ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
ASSESSMENTS = {"anchovy": "anchovy", "sardine": "sardine", "stock_assessment": "single_stock"}


def assessment_rows(kind, title):
    schema = KINDS[kind][0]
    if title == "Settings":
        rows = [("Name", "Default", "Meaning")]
        for name, _, meaning in manual.fields(schema)[1:]:
            field = schema.model_fields[name]
            default = "required" if field.is_required() else to_json(field.default).decode()
            inherited = (getattr(each, "model_fields", {}).get(name) for each in schema.__mro__)
            meaning = meaning or next(
                each.description for each in inherited if each and each.description
            )
            rows.append((name, f"`{default}`" * (default != "null"), meaning.strip()))
        return rows
    forms = {
        "anchovy": [
            {"recruitment": "modified_ricker", "catch_selectivity": "double_logistic"},
            {"recruitment": "hockey_stick", "survey_selectivity": "step"},
        ],
        "sardine": [{}],
    }
    found = {}
    if kind in forms:
        for form in [{"recruitment": schema.model_fields["recruitment"].default}, *forms[kind]]:
            found = empty_model(kind, varying_mortality=["adult"], **form).parameters() | found
    else:
        with tempfile.TemporaryDirectory() as folder:
            example = load_assessment(copy_example("single-stock-assessment", folder))
        found = example.variants["base"].parameters
    rows = [("Name", "By", "Prior", "Meaning")]
    for name, each in sorted(found.items()):
        numbers = {"fixed": [each.first], "hierarchical": []}.get(
            each.prior, [each.first, each.second]
        )
        if name in ("log_initial_numbers", "log_capacity"):
            numbers[0] = "from the catch,"
        prior = " ".join(
            [
                each.prior,
                *(
                    str(list(n) if isinstance(n, tuple) else n if isinstance(n, str) else f"{n:g}")
                    for n in numbers
                ),
            ]
        )
        rows.append((name, ", ".join(each.dims), prior, each.description))
    return rows


def rows_of(name, title):
    if kind := ASSESSMENTS.get(name):
        return assessment_rows(kind, title)
    if name == "assessment":
        return manual.fields(
            {"Sampling": Sampling, "Projection": Projection, "Checks": Checks}[title]
        )
    if title == "Common":
        return manual.fields(Statistic)
    if name == "all":
        return manual.overview()[title]
    if title.startswith("Beyond "):
        known = registry.built_in("rule") | registry.built_in("statistic") | {"common": Statistic}
        return manual.fields(known[name], without=known[title.split()[1]].model_fields)
    return manual.tables_of(name)[title]


def markdown(rows):
    head, *body = rows
    lines = [head, ["---"] * len(head), *([f"`{name}`", *rest] for name, *rest in body)]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def refreshed(text):
    # Python-Markdown sees a table only if blank lines set it off from the markers.
    return MARKED.sub(lambda m: f"{m[1]}\n{markdown(rows_of(m[2], m[3]))}\n{m[4]}", text)


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
