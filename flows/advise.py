"""Advice as the last stage of a scheduled run."""

from pydantic import BaseModel, ConfigDict

import mse_pipeline as mse
from flows.artifacts import block, plain
from flows.watch import Watch
from mse_pipeline.plan import Plan
from mse_pipeline.store.location import Location


class Advising(BaseModel):
    """The arguments of `mse_pipeline.advise`."""

    model_config = ConfigDict(extra="allow")

    procedure: str
    data: str
    store: str | None = None


def give_advice(plan: Plan, advising: Advising, evaluated: Location, watch: Watch) -> str:
    """Writes it beside the store and shows it in the UI."""
    advice = mse.advise(plan, **advising.model_dump())
    if advice.year < plan.years[0]:
        raise mse.InputError(
            f"{advising.data}: leads to the limits for {advice.year}, but the evaluation begins "
            f"in {plan.years[0]}. Add the latest surveys to it"
        )
    name = f"{evaluated.name.removesuffix('.zarr')}-advice-{advice.year}-{advice.stage}.txt"
    evaluated.parent.write({name: f"{advice}\n".encode()})
    watch.publish("markdown", "advice", plain(evaluated.parent / name), block(advice))
    return str(advice)
