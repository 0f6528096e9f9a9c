"""The frame that every page shares."""

import functools
from pathlib import Path
from typing import Any

import jinja2


def render(template: Path, **values: Any) -> str:
    """Fill in a page's template, which extends `frame.html`. Users' text is escaped."""
    return _pages(template.parent).get_template(template.name).render(values)


@functools.cache
def _pages(folder: Path) -> jinja2.Environment:
    loader = jinja2.FileSystemLoader([folder, Path(__file__).parent])
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
