"""Folders use one another only through their exports."""

import ast
import importlib
import pkgutil
from pathlib import Path

import pytest

import mse_pipeline

ROOT = Path(__file__).parent.parent
FOLDERS = [each.name for each in pkgutil.iter_modules(mse_pipeline.__path__) if each.ispkg]


def test_no_folder_reaches_into_another():
    reaching = []
    for file in (*ROOT.glob("mse_pipeline/**/*.py"), *ROOT.glob("flows/**/*.py")):
        here = list(file.relative_to(ROOT).parts[:2])
        for line in ast.walk(ast.parse(file.read_bytes())):
            parts = str(line.module).split(".") if isinstance(line, ast.ImportFrom) else []
            if parts[:1] == ["mse_pipeline"] and parts[1:] and parts[:2] != here:
                exports = importlib.import_module(".".join(parts[:2]))
                unlisted = {each.name for each in line.names} - {*dir(exports)}
                reaching += [f"{file}:{line.lineno}"] * bool(parts[2:] or unlisted)
    assert reaching == []


@pytest.mark.parametrize("folder", ["", *FOLDERS])
def test_every_export_exists(folder):
    package = importlib.import_module(f"mse_pipeline.{folder}".rstrip("."))
    assert package.__all__
    # An export with the name of the module that holds it would be hidden by that module.
    modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
    assert not any(callable(getattr(package, name)) for name in modules & {*package.__all__})
    for name in package.__all__:
        getattr(package, name)
