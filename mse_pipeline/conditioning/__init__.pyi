from . import draws as draws, run as run
from .calculations import (
    fit_recruitment as fit_recruitment,
    survey_bias as survey_bias,
    survey_biomass as survey_biomass,
)
from .draws import read_draws as read_draws
from .reading.assessment_file import (
    AssessmentFile as AssessmentFile,
    load_assessment as load_assessment,
)
from .run import Conditioned as Conditioned, condition as condition
