"""Age 0 in the starting November, which an assessment up to that November cannot estimate."""

from operating_models.biology.recruitment import Recruitment
from operating_models.declaration import Array
from operating_models.model import Conditions
from operating_models.south_africa.sardine_anchovy.parameters import stream_of
from operating_models.south_africa.sardine_anchovy.timing import survival_to_survey
from operating_models.south_africa.sardine_anchovy.variables import first_survey_names


def first_recruits(
    stock: str, recruitment: Recruitment, conditions: Conditions, spawners: Array, mortality: Array
) -> tuple[Array, Array]:
    """Recruits and their residual: as given, else blended with a known survey, else simulated.

    `mortality` is that of juveniles in the first year.
    """
    p = conditions.parameters[0]
    known = conditions.first_year
    survey, cv, catch = first_survey_names(None if stock == "anchovy" else stream_of(stock))
    if survey not in known or f"{stock}_initial_recruits" in p:
        return recruitment.first_recruits(conditions, stream_of(stock), spawners)

    # Equations A.31 and A.34, run backwards from the survey to November.
    then = conditions.parameters[1]
    before, after = survival_to_survey(stock, mortality, known["recruit_survey_timing"])
    estimate = (
        known[survey] / then[f"{stock}_recruit_survey_bias"] / after + known[catch]
    ) / before
    variance = known[cv] ** 2 + then[f"{stock}_recruit_survey_extra_variance"]
    if stock != "anchovy":
        variance = variance + then["sardine_survey_bias_cv"] ** 2
    return recruitment.blend(p, spawners, estimate, variance)
