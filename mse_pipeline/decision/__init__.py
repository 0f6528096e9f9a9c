"""From a store's statistics to a choice: what passes, which is best, and how sure that is.
The report shows these answers, and each has a command of its own."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.decision.effects import Factors
    from mse_pipeline.decision.evidence import Evidence
    from mse_pipeline.decision.information import Information, values_of_information
    from mse_pipeline.decision.judgement import SURE, Judgement, allow_fishing
    from mse_pipeline.decision.paired import compare, comparison_text, idle_statistics
    from mse_pipeline.decision.questions import (
        NO_PARAMETERS,
        Sensitivity,
        Verdict,
        sensitivity,
        summed_up,
        verdict,
    )
    from mse_pipeline.decision.scarcity import cautions
    from mse_pipeline.decision.sentences import headline, of_draws, of_information
    from mse_pipeline.decision.wording import Wording, listed, quoted, rounded, unit_after
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
