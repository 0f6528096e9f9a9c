"""What is measured: a measure within each replicate, then an estimate across draws.
Each kind of statistic is one file here."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.statistics.annual import (
        ANNUAL_DRAWS,
        SINGLE_DRAWS,
        SUMMARIES,
        Series,
        kobe_series,
        summaries,
        watch,
    )
    from mse_pipeline.statistics.declared import WORDING, Declared, declare, read_statistics
    from mse_pipeline.statistics.estimate import Estimate, Sample, mean, percentile
    from mse_pipeline.statistics.overview import QUADRANTS, RESPONSE, SCARCITY, Overview
    from mse_pipeline.statistics.risk import Risk
    from mse_pipeline.statistics.statistic import Replicates, Statistic
    from mse_pipeline.statistics.summary import WEIGHTED, estimated, summarise
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
