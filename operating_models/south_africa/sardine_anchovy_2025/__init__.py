"""A proposal that joins the sardine of de Moor (2025) to the anchovy of de Moor (2016a).

Equations such as A21 are the first paper's, and those such as A.17 the second's.
"""

from operating_models.south_africa.sardine_anchovy_2025.model import SardineAnchovy2025

__all__ = ["SardineAnchovy2025"]
