"""The tables of ICES's Transparent Assessment Framework: Year, perhaps Step, and then the ages."""

from pathlib import Path

from mse_pipeline.importing.description import Assessment, Choices
from mse_pipeline.importing.formats import lowestoft
from mse_pipeline.importing.ices import folder

_USUAL = {"maturity": "data/maturity.csv", "weight": "data/wstock.csv"}


def recognises(source: Path) -> bool:
    """Whether a folder has TAF tables. If only Lowestoft files hold the biology, it is theirs."""
    names = folder.taf_tables(source).keys()
    has_biology = "maturity" in names and bool(names & {"weight", "catch_weight"})
    return has_biology or (bool(names) and not lowestoft.recognises(source))


def read(source: Path, choices: Choices) -> Assessment:
    """Read the TAF tables in a folder."""
    files = folder.taf_tables(source) | folder.chosen_files(source, choices)
    stock = folder.stock_of(source, "TAF tables", files, _USUAL)
    return folder.read_folder(stock, folder.taf_files(source), choices)
