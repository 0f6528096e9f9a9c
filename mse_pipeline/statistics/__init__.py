"""Performance statistics: a measure within each replicate, then an estimate across draws."""

from mse_pipeline.statistics.statistic import Replicates, Statistic

__all__ = ["Replicates", "Statistic"]
