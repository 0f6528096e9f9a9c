"""A general age-structured stock, fished by one or more fleets."""

from operating_models.single_stock.model import SingleStock

__all__ = ["SingleStock"]
