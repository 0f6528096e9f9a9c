"""A fit as text, and as one HTML page with no script."""

import base64
import textwrap
from collections.abc import Sequence
from pathlib import Path

import vl_convert
from altair.utils.schemapi import debug_mode

from mse_pipeline.conditioning.fitting.checks import Finding, findings
from mse_pipeline.conditioning.fitting.results import VariantFit
from mse_pipeline.conditioning.reading.assessment_file import AssessmentPlan
from mse_pipeline.conditioning.writing import charts, check_charts, files
from mse_pipeline.errors import abridged
from mse_pipeline.inputs import replacing
from mse_pipeline.report import render, themed

_SHARPNESS = 1.6


def verdict(fit: VariantFit) -> str:
    if fit.faults:
        return f"NOT CONVERGED: {'; '.join(fit.faults)}."
    if fit.drawn is None:
        return "Found the mode. It was not sampled."
    table, stats = fit.diagnostics, fit.drawn.stats
    return (
        f"Converged. Over the projection's {len(table)} varying inputs, R-hat is at most "
        f"{table['R-hat'].max():.3f} and the bulk ESS at least {table['bulk ESS'].min():.0f}. "
        f"{stats['diverging'].sum()} of {stats['lp'].size:,} draws diverged."
    )


def title(finding: Finding) -> str:
    return finding.check.capitalize() + f", {finding.subject}" * bool(finding.subject)


def summary(fits: Sequence[VariantFit]) -> str:
    table = (
        files.contributions(fits)
        .rename_axis(None)
        .to_string(float_format="{:.1f}".format, na_rep="-")
    )
    lines = ["Negative log posterior at the mode:", table, ""]
    of_the_base = {title(each) for each in findings(fits[0]) if each.is_fault}
    for fit in fits:
        if fit.drawn or fit.faults or fit is fits[0]:
            lines.append(f"{fit.variant.name}: {verdict(fit)}")
        found = findings(fit)
        if fit.drawn or fit is fits[0]:
            lines += [
                textwrap.fill(
                    f"{'WARNING' if each.is_fault else 'ok':7} {title(each)}: {each.text}",
                    100,
                    initial_indent="  ",
                    subsequent_indent=" " * 10,
                )
                for each in found
            ]
        elif new := [
            title(each) for each in found if each.is_fault and title(each) not in of_the_base
        ]:
            lines.append(f"{fit.variant.name}: WARNING, unlike the base: {abridged(new)}")
        if fit.shortfalls:
            lines.append(
                f"{fit.variant.name}: SHORTFALL: {abridged((f'[{s}]' for s in fit.shortfalls), 4)}"
            )
        if fit.drawn and (short := fit.drawn.stats["shortfall"]).any():
            lines.append(
                f"{fit.variant.name}: in {short.sum():,.0f} of the {short.size:,} draws, "
                "some catch cannot be supplied."
            )
    if fits[0].refits is None:
        lines.append(
            "--refits adds retrospective fits, skill in prediction and a profile over bias."
        )
    return "\n".join(lines)


def write(plan: AssessmentPlan, fit: VariantFit, fits: Sequence[VariantFit], file: Path) -> None:
    figures = []
    with debug_mode(False):
        parts = charts.stock, check_charts.modes, charts.surveys, check_charts.refits
        samples = charts.lengths, charts.ages, charts.prevalence, charts.recruitment
        made = [figure for part in (*parts, *samples) for figure in part(fit)]
        for heading, note, chart in (*made, *charts.variants(fit, fits), *charts.traces(fit)):
            specification = themed(chart).to_dict(validate=False)
            png = vl_convert.vegalite_to_png(specification, scale=_SHARPNESS)
            width = int.from_bytes(png[16:20]) / _SHARPNESS
            figures.append((heading, note, round(width), base64.b64encode(png).decode()))
    page = render(
        Path(__file__).with_name("fit.html"),
        title=plan.name,
        plan=plan,
        fit=fit,
        fits=fits,
        verdict=verdict(fit),
        figures=figures,
        findings=[(title(each), each) for each in findings(fit)],
        contributions=files.contributions(fits),
    )
    with replacing(file, [".html"]) as draft:
        draft.write_text(page, "utf-8")
