"""Control parameters that give the best objective within a study's limits."""

from mse_pipeline.tuning.solve import Tuned, Tuning, tune

__all__ = ["Tuned", "Tuning", "tune"]
