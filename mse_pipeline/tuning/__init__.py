"""Control parameters that give the best objective within a study's limits.
The search, its verdict and its folder of results belong here."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.tuning.solve import Tuned, Tuning, searched, tune
    from mse_pipeline.tuning.verdict import VerdictError, conclude
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
