"""What is the same in every page: its frame, and the scripts that draw a report's charts."""

import contextlib
import functools
import hashlib
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import platformdirs


def render(template: Path, **values: Any) -> str:
    """A page, whose template extends `frame.html`. Users' text is escaped."""
    return _pages(template.parent).get_template(template.name).render(values)


@functools.cache
def _pages(folder: Path) -> jinja2.Environment:
    loader = jinja2.FileSystemLoader([folder, Path(__file__).parent])
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def warm_up() -> None:
    """Load what a report needs, while there is nothing else to do."""
    import mse_pipeline.report.page  # noqa: F401

    libraries()


@functools.cache
def libraries() -> str:
    """Vega's scripts. Bundling them takes seconds, so they are kept."""
    made_by = version("vl-convert-python")
    file = platformdirs.user_cache_path("mse-pipeline") / "vega.js"

    def digest(text: str) -> str:
        return hashlib.sha256(f"{made_by}{text}".encode()).hexdigest()

    with contextlib.suppress(OSError, ValueError):
        stated, _, text = file.read_bytes().decode().partition("\n")
        if stated == digest(text):
            return text
    import vl_convert

    text = vl_convert.javascript_bundle()  # type: ignore[call-arg]
    with contextlib.suppress(OSError):  # one that is half written fails its digest
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(f"{digest(text)}\n{text}".encode())
    return text
