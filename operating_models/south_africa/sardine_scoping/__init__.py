"""The operating model of the scoping MSE of de Moor (2025), whose equation numbers these are."""

from operating_models.south_africa.sardine_scoping.model import SardineScoping

__all__ = ["SardineScoping"]
