"""The bundled examples."""

import tomllib
from pathlib import Path

from mse_pipeline.errors import InputError, unknown
from mse_pipeline.inputs import write_new

_EXAMPLES = Path(__file__).parents[1] / "examples"


def _main_file(name: str) -> Path:
    assessment = _EXAMPLES / name / "assessment.toml"
    return assessment if assessment.exists() else _EXAMPLES / name / "study.toml"


def list_examples() -> dict[str, str]:
    """Each example's name and title."""
    names = sorted(study.parent.name for study in _EXAMPLES.glob("*/study.toml"))
    return {name: tomllib.loads(_main_file(name).read_text("utf-8"))["name"] for name in names}


def copy_example(name: str, folder: str | Path) -> Path:
    """Copy an example with its inputs, and return its main file. No file is written over."""
    examples = list_examples()
    if name not in examples:
        raise InputError(unknown("example", name, examples))
    folder = Path(folder)
    files = {
        file.name: file.read_bytes() for file in (_EXAMPLES / name).iterdir() if file.is_file()
    }
    if b"others.csv" in files["study.toml"]:  # it takes the other species from there
        files["others.csv"] = (_EXAMPLES / "sardine-anchovy/posterior.csv").read_bytes()
    write_new(folder, files)
    return folder / _main_file(name).name
