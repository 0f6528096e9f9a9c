"""The stock of an imported study: its options, its fixed values and its draws."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse_pipeline.errors import InputError, abridged, unknown
from mse_pipeline.importing import recruitment, structure, uncertainty
from mse_pipeline.importing.description import Assessment, AssessmentDraws
from operating_models.declaration import Array
from operating_models.single_stock import SingleStock

_RECENT_YEARS = 10
EQSIM_CUTOFF = 3


@dataclass(frozen=True)
class ImportedStock:
    """The options and files that give `single_stock` an imported stock."""

    options: dict[str, Any]
    files: dict[str, str]
    draws: int
    origin: str
    """Of the draws."""
    recruitment: str
    """A sentence on where the curve comes from."""
    is_fitted: bool
    """The curve is our fit, and not the source's."""
    recent_recruits: float
    """The geometric mean of the last years."""
    recent_share: float
    """That, over what the curve gives for those years."""


def stock_of(assessment: Assessment, chosen: str | Path | None) -> ImportedStock:
    """Make the stock of an assessment. `chosen` is a form of recruitment, or EqSim's file."""
    draws = uncertainty.draws_of(assessment)
    fishery = assessment.fishery
    fishery = fishery.isel(year=structure.fleet_f(fishery).any("fleet").values)
    if not fishery.sizes["year"]:
        raise InputError("has no F in its last years, so nothing shows what the fishery selects")
    seen = recruitment.pairs(assessment.history, assessment.recruitment_lag)
    curve_options, curve, sentence = _recruitment(assessment, draws, seen, chosen)
    options = structure.structure_of(assessment, assessment.biology) | curve_options
    for name, table in (("biology_years", assessment.biology), ("fishery_years", fishery)):
        if table.sizes["year"] > 1:
            options[name] = table["year"].values.tolist()
    options = structure.without_defaults(options | {"assessed": True})
    model = SingleStock(**options)

    fixed: dict[str, Any] = structure.tables(assessment.biology, fishery, model)
    fixed |= structure.shares(assessment)
    scale = uncertainty.spawners_over_best(assessment, draws.numbers)
    by_draw = structure.start(assessment, draws.numbers, scale) | curve
    mortality = draws.parameters.get("mortality")
    if mortality is not None:
        if (mortality == mortality[:, :1]).all():
            by_draw["mortality_multiplier"] = mortality[:, 0]
        else:
            by_draw["mortality"] = fixed.pop("mortality").values * mortality[:, None, None, :, None]
    recent = seen.tail(_RECENT_YEARS)
    residuals = _residuals(model, curve, recent)
    if curve.get("recruitment_correlation", np.zeros(1)).any() and len(recent):
        standardised = residuals[-1] / np.maximum(curve["recruitment_sd"], 1e-3)
        by_draw["recruitment_residual"] = standardised.clip(-EQSIM_CUTOFF, EQSIM_CUTOFF)
    for name in [name for name, values in by_draw.items() if (values == values[:1]).all()]:
        fixed[name] = by_draw.pop(name)[0]
    count = len(draws.numbers)
    return ImportedStock(
        options=options,
        files={
            "draws.csv": structure.as_csv(structure.by_element(model, by_draw, count)),
            "biology.csv": structure.fixed_table(model, fixed),
        },
        draws=count,
        origin=draws.origin,
        recruitment=sentence,
        is_fitted=chosen is not None or assessment.curve is None,
        recent_recruits=float(np.exp(np.log(recent["recruits"]).mean())),
        recent_share=float(np.exp(np.median(residuals.mean(axis=0)))) if len(recent) else 1,
    )


def _recruitment(
    assessment: Assessment, draws: AssessmentDraws, seen: pd.DataFrame, chosen: str | Path | None
) -> tuple[dict[str, Any], dict[str, Array], str]:
    """The recruitment's options, its parameters by draw, and a sentence about it."""
    count = len(draws.numbers)
    curve = assessment.curve
    if chosen is None and curve is not None:
        if not curve.parameters:
            raise InputError(
                f"its recruitment curve, {curve.form}, is not one that single_stock has. To fit "
                f"one of ours to its history, add --recruitment with one of "
                f"{', '.join(recruitment.FORMS)}"
            )
        values = {
            name: np.broadcast_to(draws.parameters.get(name, value), count).astype(float)
            for name, value in curve.parameters.items()
        }
        options = curve_options(curve.form, values) | {"mean_curve": curve.is_mean}
        return options, values, f"The assessment's own curve, {curve.form}."
    if chosen in recruitment.FORMS:
        values = recruitment.bootstrap(seen, [str(chosen)], count)
        text = f"{chosen}, fitted here to {count:,} bootstrap samples of {len(seen)} years."
        return curve_options(str(chosen), values), values, text
    if chosen is None:
        values = recruitment.bootstrap(seen, recruitment.EQSIM_FORMS, count)
        how = f"Fitted here as in EqSim, to {count:,} bootstrap samples of {len(seen)} years"
    elif Path(chosen).is_file():
        values = recruitment.read_eqsim(Path(chosen), seen, count)
        how = f"From {Path(chosen).name}"
    else:
        cause = unknown("form of recruitment, or file,", str(chosen), recruitment.FORMS)
        raise InputError(f"--recruitment: {cause}")
    shares = (
        f"{form} {np.mean(values['recruitment_form'] == k):.0%}"
        for k, form in enumerate(recruitment.EQSIM_FORMS, 1)
    )
    return curve_options("by_draw", values), values, f"{how}: {abridged(shares)}."


def curve_options(form: str, parameters: Any) -> dict[str, Any]:
    """The options of `single_stock` for a curve with these parameters."""
    steep = "steepness" in parameters or form in ("constant", "hockey_stick")
    return {"recruitment": form, "curve_from": "steepness" if steep else "coefficients"}


def _residuals(model: SingleStock, curve: dict[str, Array], seen: pd.DataFrame) -> Array:
    """By year and draw: log recruits, less the log of the curve's median."""
    ones = np.ones_like(curve["recruitment_sd"])
    p = {**curve, "recruitment_multiplier": ones, "recruitment_residual": 0 * ones}
    stock = model.stock
    p = dict(model.stock.with_curve(p, p))
    return np.array(
        [
            np.log(
                recruits / stock.chosen(p, [c.typical(p, spawners * ones) for c in stock.curves])
            )
            for spawners, recruits in seen.itertuples(index=False)
        ]
    )
