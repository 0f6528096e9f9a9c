"""A user's class may have any key that the first release left free."""

import pytest

from management_procedures import Rule
from mse_pipeline.statistics import Statistic

USUAL_KEYS = ["scale", "factor", "weight", "price", "percent", "percentile", "rate", "words", "lag"]


@pytest.mark.parametrize("base", [Rule, Statistic])
def test_no_method_of_a_base_class_takes_a_usual_key(base):
    assert not [key for key in USUAL_KEYS if hasattr(base, key)]
