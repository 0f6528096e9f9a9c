"""Write the docs' reference tables from the declarations: `make docs`.

A table stands between `<!-- table: NAME: TITLE -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

from mse_pipeline import manual, registry
from mse_pipeline.statistics import Statistic

DOCS = Path(__file__).parent
MARKED = re.compile(r"(<!-- table: (\w+): ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def rows_of(name, title):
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
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def refreshed(text):
    return MARKED.sub(lambda m: m[1] + markdown(rows_of(m[2], m[3])) + m[4], text)


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
