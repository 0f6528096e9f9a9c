"""The conditions of each year, and the population that steps through them."""

import numpy as np

from operating_models import tiles
from operating_models.biology import episodes
from operating_models.biology.recruitment import Recruitment
from operating_models.declaration import Array
from operating_models.model import Conditions, Values
from operating_models.south_africa.sardine_anchovy import anchovy
from operating_models.south_africa.sardine_anchovy.future import ANCHOVY_FLEET, bycatch_factors
from operating_models.south_africa.sardine_anchovy.stock import make_stocks
from operating_models.south_africa.sardine_anchovy_2025 import kernels
from operating_models.south_africa.sardine_scoping.population import WORK, ByHalves, ScopingFuture


class Future2025:
    def __init__(
        self,
        sardine: ScopingFuture,
        recruitment: Recruitment,
        conditions: Conditions,
        follows_anchovy: bool,
    ) -> None:
        self.declaration, self.draws = sardine.declaration, sardine.draws
        numbers, stocks = make_stocks(
            {"anchovy": recruitment}, conditions, kernels.SURVEY_TIMING, _factors(conditions)
        )
        fleets = conditions.derive(
            lambda p: tiles.pack_constants(**{n: p[n] for n in ANCHOVY_FLEET})
        )
        luck = [tiles.pack(bycatch=each) for each in bycatch_factors(conditions)]
        fisheries = map(kernels.Fishery, stocks["anchovy"], fleets, luck)
        self.years = [
            kernels.JointYear(*each, follows_anchovy)
            for each in zip(sardine.years, fisheries, strict=True)
        ]
        shapes = anchovy.STATE | {"bycatch_planned": (), "with_anchovy": ()}
        empty = {name: np.zeros((*shape, self.draws)) for name, shape in shapes.items()}
        self.state = sardine.state | empty | numbers

    def start(self) -> "Population2025":
        state, work = tiles.pack(**self.state), tiles.blank(1, **anchovy.WORK | WORK)
        return Population2025(self.declaration, self.years, self.draws, state, work)


def _factors(conditions: Conditions) -> list[Array]:
    """What pulses and regimes do to anchovy's recruits in each year."""
    found = np.ones((len(conditions.parameters), 1))
    for name, when in (
        ("anchovy_pulse_multiplier", episodes.in_pulse),
        ("anchovy_regime_multiplier", episodes.in_other_regime),
    ):
        if name in conditions.parameters[0]:
            found = found * episodes.factors(conditions, name, when(conditions))
    return list(found)


class Population2025(ByHalves):
    steps = kernels.open_surveys, kernels.first_half, kernels.second_half

    def on_request(self) -> Values:
        return self.requested(
            sardine_numbers=self.state["numbers"],
            south_mean_length=self.state["south_length"],
            anchovy_numbers=self.state["anchovy"],
        )
