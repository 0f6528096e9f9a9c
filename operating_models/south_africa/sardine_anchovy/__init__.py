"""The joint sardine-anchovy model of de Moor (2016a). Equation numbers refer to that paper."""

from operating_models.south_africa.sardine_anchovy.model import SardineAnchovy

__all__ = ["SardineAnchovy"]
