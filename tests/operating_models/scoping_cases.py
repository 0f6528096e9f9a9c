"""Random but seeded inputs for the two models on the 2025 stock structure."""

import functools

from operating_models.south_africa.sardine_anchovy_2025 import SardineAnchovy2025
from tests.operating_models.harness import START_YEAR, Trial, every_curve, example_parameters

TYPICAL = {
    "sardine_tac[west]": 80,
    "sardine_tac[south]": 150,
    "large_sardine_allowance": 10,
    "small_sardine_allowance": 3,
    "bycatch_allowance": 15,
}
ANCHOVY = {"anchovy_tac": 350, "anchovy_allowance": 0.5}
EPISODES = {"pulses": True, "regimes": True}
BEYOND_THE_PAPER = {
    "pulse_probability": 0.15,
    "pulse_duration": 2,
    "pulse_hinge": 150,
    "wts_binned_count": 5,
    "forced_pulse_year": START_YEAR + 6,
    "regime_switch_probability": 0.3,
    "other_regime_at_start": 0.5,
    "movement_slope": 0.8,
    "west_catch_weight_coefficient": 0.009,
    "south_catch_weight_coefficient": 0.012,
    "south_catch_weight_exponent": 3.0,
    "past_small_sardine_share": [0.4, 0.8, 0.1],
    "sardine_uptake": 0.7,
    "anchovy_pulse_multiplier": 2.7,
}


@functools.cache
def base_values(draws):
    values = example_parameters("sardine-anchovy-2025", draws)
    for stock, most, size in [("cts", 15, 50), ("wts", 8, 40), ("anchovy", 900, 1500)]:
        values |= every_curve(f"{stock}_", most, size)
    return values


class Case(Trial):
    def __init__(self, seed, model, values=(), draws=8, **settings):
        typical = TYPICAL | (ANCHOVY if isinstance(model, SardineAnchovy2025) else {})
        values = base_values(draws) | dict(values)
        super().__init__(seed, model, values, typical, draws=draws, **settings)

    def check(self, reference, draws=None):
        """A shortfall is a difference of tonnages, so it has their absolute error."""
        return self.assert_matches(
            reference.project, START_YEAR, draws=draws, look_ahead=True, rtol=1e-5, atol=1e-6
        )
