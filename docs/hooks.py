"""MkDocs hooks that let one link serve both on GitHub and in the built site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

CHANGELOG = Path(__file__).parent.parent / "CHANGELOG.md"


def slugify(heading, separator):
    """The anchor that GitHub gives a heading."""
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", separator)


def on_config(config):
    """Name headings as GitHub does."""
    config.mdx_configs.setdefault("toc", {})["slugify"] = slugify


def on_files(files, config):
    """Add the changelog, which lies above `docs/`, to the top of the site."""
    text = CHANGELOG.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, CHANGELOG.name, content=text))


def on_page_markdown(markdown, **_):
    """Point links to the changelog one folder lower, where the site has it."""
    return markdown.replace(f"../{CHANGELOG.name}", CHANGELOG.name)
