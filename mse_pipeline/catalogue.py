"""The bundled examples."""

import tomllib
from pathlib import Path

from mse_pipeline.errors import InputError, unknown

_EXAMPLES = Path(__file__).parent / "examples"


def list_examples() -> dict[str, str]:
    """Each example's name and title."""
    return {
        study.parent.name: tomllib.loads(study.read_text("utf-8"))["name"]
        for study in sorted(_EXAMPLES.glob("*/study.toml"))
    }


def copy_example(name: str, folder: str | Path) -> Path:
    """Copy an example with its inputs, and return its study file. No file is written over."""
    if name not in (examples := list_examples()):
        raise InputError(unknown("example", name, examples))
    folder = Path(folder)
    files = {folder / f.name: f.read_bytes() for f in (_EXAMPLES / name).iterdir() if f.is_file()}
    try:
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                raise InputError(f"{target} already exists and differs. Choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in files.items():
            target.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the example there: {error.strerror}") from None
    return folder / "study.toml"
