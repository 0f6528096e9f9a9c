"""Operating models: simulated stocks, the fleets that fish them and the surveys that see them."""

from operating_models import sources as sources  # first, to note the files before any is read
from operating_models.declaration import (
    Declaration,
    Dimension,
    Limit,
    Output,
    Parameter,
    Quantity,
    Range,
)
from operating_models.model import Conditions, Fault, Future, Model, Noise, Population

__all__ = [
    "Conditions",
    "Declaration",
    "Dimension",
    "Fault",
    "Future",
    "Limit",
    "Model",
    "Noise",
    "Output",
    "Parameter",
    "Population",
    "Quantity",
    "Range",
]
