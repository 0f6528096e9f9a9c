"""The projections of de Moor et al. (2019). Equation numbers refer to its Appendix F."""

from operating_models.south_africa.sardine_projection.model import SardineProjection

__all__ = ["SardineProjection"]
