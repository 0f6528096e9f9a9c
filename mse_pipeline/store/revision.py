"""A store whose study has other statistics than it had, and so needs no new simulation.

A revised store has a new `store_id`, which makes all its blocks count as missing. Each is then
carried over from its earlier marker, so one that is cut off half-way is only simulated again.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from mse_pipeline.elements import whole_name
from mse_pipeline.statistics import Declared, Series
from mse_pipeline.store import schema
from mse_pipeline.store.blocks import Layout
from mse_pipeline.store.location import Location
from mse_pipeline.store.verified import VerifiedStore
from mse_pipeline.study import stored_statistic

if TYPE_CHECKING:
    from mse_pipeline.study import Plan

ATTRIBUTE = "revised_from"


@dataclass(frozen=True)
class Earlier:
    """What the blocks held before the revision, and that is still of use."""

    store_id: str | None
    measures: Mapping[str, str]
    """`Declared.measured`, by the name of the statistic."""
    series: list[str]

    @classmethod
    def of(cls, location: Location, plan: Plan) -> Earlier:
        store, attrs = VerifiedStore(location), location.attributes()
        now = {each.name: each.measured for each in plan.statistics}
        measures = {}
        for name in json.loads(attrs["statistics"]):
            then = stored_statistic(name, store.attrs(f"statistics/{name}"), plan.years[0])
            if now.get(name, then.measured) == then.measured:  # or its folder is needed
                measures[name] = then.measured
        series = store.values("annual/series").tolist() if schema.ANNUAL in store.paths else []
        # In chunks of another size, one block's new files would replace another's old ones.
        layout, counts = Layout.of(attrs), (len(series), len(plan.watched))
        before, after = (schema.annual_array(n, len(plan.years)).chunks(layout)[1] for n in counts)
        return cls(attrs.get("store_id"), measures, series if before == after else [])

    @classmethod
    def recorded(cls, attrs: Mapping[str, Any]) -> Earlier | None:
        return cls(**json.loads(attrs[ATTRIBUTE])) if ATTRIBUTE in attrs else None

    def __str__(self) -> str:
        return json.dumps(asdict(self))

    def source(self, statistic: Declared) -> str | None:
        """The earlier statistic with the same measure: that of the same name, if there is one."""
        names = (statistic.name, *self.measures)
        return next((name for name in names if self.measures.get(name) == statistic.measured), None)

    def lacking(self, plan: Plan) -> tuple[tuple[Declared, ...], tuple[Series, ...]]:
        """What has to be worked out from trajectories."""
        return (
            tuple(each for each in plan.statistics if self.source(each) is None),
            tuple(each for each in plan.watched if each.label not in self.series),
        )

    def obstacles(self, plan: Plan) -> list[str]:
        statistics, series = self.lacking(plan)
        needed = {whole_name(e) for each in statistics for e in each.elements}
        needed |= {whole_name(e) for each in series for e in each.elements}
        absent = sorted(needed - {each.name for each in plan.kept})
        return [f"it did not keep the trajectories of {name}" for name in absent]
